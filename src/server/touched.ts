import type { BankSlot, ClientSlot } from "../rspro/messages.ts";
import { clientMapId, mapId } from "../rspro/slot_map.ts";

/**
 * What the events since the last `Site.update` have touched. Problems are derived again, and waiting
 * jobs are offered cards, only for these, so that the cost of an event does not grow with the site.
 */
export class Touched {
  clients: Map<number, ClientSlot> = new Map();
  bankIds: Set<number> = new Set();
  slots: Map<number, BankSlot> = new Map();
  iccids: Set<string> = new Set();

  get isEmpty(): boolean {
    return this.clients.size + this.bankIds.size + this.slots.size + this.iccids.size === 0;
  }

  client(slot: ClientSlot): void {
    this.clients.set(clientMapId(slot), slot);
  }

  slot(slot: BankSlot): void {
    this.slots.set(mapId(slot), slot);
  }

  /** Returns what has been noted so far, and starts afresh. */
  take(): Touched {
    const taken = Object.assign(new Touched(), this);
    Object.assign(this, new Touched());
    return taken;
  }
}
