// Tells the bankds when they have a reason to read the ICCIDs of idle cards again: a map waits for
// an ICCID that no card shows, or a card has a twin. Another program may have switched a profile.

import { bankSlotName } from "../../rspro/slots.ts";
import type { SiteView } from "../site_view.ts";
import type { Touched } from "../touched.ts";

export class WantedCards {
  readonly #site: SiteView;
  /** The ICCIDs of the maps that wait for an absent card. */
  readonly #missing = new Set<string>();
  /** By bank id, the names of the slots whose card has a twin. */
  readonly #duplicates = new Map<number, Set<string>>();

  constructor(site: SiteView) {
    this.#site = site;
  }

  /** Each further reason is told again, since a bankd looks at once and then less and less often. */
  update(touched: Touched): void {
    const { table, allocator, inventory, banks } = this.#site;
    const wasAnyMissing = this.#missing.size > 0;
    let isNewMissing = false;
    for (const iccid of touched.iccids) {
      const entry = table.ofIccid(iccid);
      if (!entry || allocator.waitReason(entry) !== "absent") this.#missing.delete(iccid);
      else if (!this.#missing.has(iccid)) {
        this.#missing.add(iccid);
        isNewMissing = true;
      }
    }
    const bankIds = new Set(touched.bankIds), withNewDuplicate = new Set<number>();
    for (const slot of touched.slots.values()) {
      const names = this.#duplicates.get(slot.bankId) ?? new Set(), name = bankSlotName(slot);
      this.#duplicates.set(slot.bankId, names);
      bankIds.add(slot.bankId);
      if (!inventory.hasTwin(slot)) names.delete(name);
      else if (!names.has(name)) {
        names.add(name);
        withNewDuplicate.add(slot.bankId);
      }
    }
    const concernsAll = isNewMissing || wasAnyMissing !== this.#missing.size > 0;
    for (const bankId of concernsAll ? banks.keys() : bankIds) {
      const wanted = this.#missing.size > 0 || Boolean(this.#duplicates.get(bankId)?.size);
      banks.get(bankId)?.setCardWanted(wanted, {
        isNews: isNewMissing || withNewDuplicate.has(bankId),
      });
    }
  }
}
