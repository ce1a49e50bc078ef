// The server's view of a connected client and of a connected bankd.
import { getLog } from "../../log/log.ts";
import { type Address, formatAddress, isLoopback } from "../../net/address.ts";
import { parseIp } from "../../rspro/ip.ts";
import type { Received } from "../../rspro/link.ts";
import type { Body, ClientSlot, Identity, Result } from "../../rspro/messages.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { type Caller } from "../listener.ts";
import type { Entry } from "./map_table.ts";

/** Requests that a bankd may leave unanswered: each of its slots removed and made, twice. */
export const MAX_UNANSWERED = 4096;
const NO_BANKD: Address = { host: "0.0.0.0", port: 0 };
const log = getLog("DMAIN");

/** Logs a message that the server has no use for. */
function ignore(name: string, received: Received): void {
  if ("garbled" in received) {
    log.error(`Cannot decode a message from ${name}: ${received.garbled}`);
  } else if (received.msg.kind === "errorInd") {
    const { code, errorString = "" } = received.msg.body;
    log.error(`${name} reports ${code} ${errorString}`.trimEnd());
  } else log.notice(`Ignoring an unexpected ${received.msg.kind} from ${name}`);
}

/** A connected client slot. */
export class ClientPeer {
  readonly name: string;
  /** What it was last told to use. */
  #told: { entry: Entry; bankd: string } | undefined;

  constructor(readonly peer: Caller, readonly identity: Identity, readonly slot: ClientSlot) {
    this.name = clientSlotName(slot);
  }

  /** Points the client at its bankd, unless it is there already. */
  map(entry: Entry, bankd: Address): void {
    if (this.#told?.entry === entry && this.#told.bankd === formatAddress(bankd)) return;
    this.#told = { entry, bankd: formatAddress(bankd) };
    this.#configure(entry, bankd);
    if (isLoopback(bankd.host) && !isLoopback(this.peer.address.host)) {
      log.notice(
        `${this.name} is sent to a bankd at ${bankd.host}, which only this host can reach; ` +
          "give that bankd the server's network address with -i",
      );
    }
  }

  /** Takes a map away, unless the client has moved on to a newer one. */
  unmap(entry: Entry): void {
    if (this.#told && this.#told.entry !== entry) return;
    this.#told = undefined;
    this.#configure(entry, NO_BANKD);
  }

  receive(received: Received): void {
    if ("garbled" in received || received.msg.kind !== "configClientBankRes") {
      return ignore(this.name, received);
    }
    const { result } = received.msg.body;
    if (result !== "ok") log.error(`${this.name} refused its map with ${result}`);
  }

  #configure({ bank }: Entry, { host, port }: Address): void {
    const body = { bankSlot: bank, bankd: { ip: parseIp(host), port } };
    this.peer.send({ kind: "configClientBankReq", body });
  }
}

/** What a bankd's answers lead to. */
export interface BankEvents {
  onCreated(entry: Entry, result: Result): void;
  onRemoved(entry: Entry): void;
  /** Its answers can no longer be matched to requests. */
  onBroken(reason: string): void;
}

/** A connected bankd. Answers belong to requests by their order: the C bankd echoes no tag. */
export class BankPeer {
  readonly name: string;
  /** Removals that await their answer. */
  readonly removing: Entry[] = [];
  readonly #creating: Entry[] = [];
  readonly #events: BankEvents;

  constructor(readonly peer: Caller, readonly hello: Body<"connectBankReq">, events: BankEvents) {
    this.name = `B${hello.bankId}`;
    this.#events = events;
  }

  create(entry: Entry): void {
    entry.state = "UNACKNOWLEDGED";
    entry.announced = true;
    this.#request("createMappingReq", this.#creating, entry);
  }

  remove(entry: Entry): void {
    entry.state = "DELETING";
    this.#request("removeMappingReq", this.removing, entry);
  }

  receive(received: Received): void {
    if ("garbled" in received) {
      return this.#events.onBroken(`cannot decode its message: ${received.garbled}`);
    }
    const { msg } = received;
    if (msg.kind === "createMappingRes" && this.#creating.length > 0) {
      this.#events.onCreated(this.#creating.shift()!, msg.body.result);
    } else if (msg.kind === "removeMappingRes" && this.removing.length > 0) {
      // Whatever the result, the bankd does not hold the map now.
      this.#events.onRemoved(this.removing.shift()!);
    } else ignore(this.name, received);
  }

  #request(kind: "createMappingReq" | "removeMappingReq", queue: Entry[], entry: Entry): void {
    queue.push(entry);
    this.peer.send({ kind, body: { client: entry.client, bank: entry.bank } });
    if (this.#creating.length + this.removing.length > MAX_UNANSWERED) {
      this.#events.onBroken(`it has left ${MAX_UNANSWERED} requests unanswered`);
    }
  }
}
