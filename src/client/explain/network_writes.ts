// What a modem writes to its card when a network has answered: the forbidden networks, and the update
// status of each location file (3GPP TS 31.102 clauses 4.2.16, 4.2.17, 4.2.23, 4.2.91 and 4.4.11.2).
// The rest of a location file is a temporary identity, and is never read.

import { decodePlmn, PLMN_BYTES } from "../../iso7816/file_contents.ts";

/** More different networks than this are not remembered. */
const MAX_NETWORKS = 32;
const STATUS_BITS = 0x07;

const ROUTING_AREA = ["updated", "not updated", "PLMN not allowed", "routing area not allowed"];
const TRACKING_AREA = ["updated", "not updated", "roaming not allowed"];
/** For each location file, the offset of its update status, and the meanings from 0 on. */
const STATUS_FIELDS: Record<string, { offset: number; meanings: string[] }> = {
  "EF.LOCI": {
    offset: 10,
    meanings: ["updated", "not updated", "PLMN not allowed", "location area not allowed"],
  },
  "EF.PSLOCI": { offset: 13, meanings: ROUTING_AREA },
  "EF.LOCIGPRS": { offset: 13, meanings: ROUTING_AREA },
  "EF.EPSLOCI": { offset: 17, meanings: TRACKING_AREA },
  "EF.5GS3GPPLOCI": { offset: 19, meanings: TRACKING_AREA },
};

export interface NetworkFacts {
  /** The networks that the modem wrote to EF.FPLMN, as MCC-MNC, and has left there. */
  forbidden: string[];
  /** Those that it wrote there, and has overwritten since. */
  noLongerForbidden: string[];
  /** By file name, the update status that it wrote last. */
  updateStatus: Record<string, string>;
}

export class NetworkWrites {
  readonly #everForbidden = new Set<string>();
  /** By offset in EF.FPLMN. */
  readonly #forbidden = new Map<number, string>();
  readonly #updateStatus: Record<string, string> = {};

  get facts(): NetworkFacts {
    const forbidden = new Set(this.#forbidden.values());
    return {
      forbidden: [...forbidden],
      noLongerForbidden: [...this.#everForbidden.difference(forbidden)],
      updateStatus: { ...this.#updateStatus },
    };
  }

  /** The card has accepted `data` at `offset` of the file with this name. */
  onWrite(file: string, offset: number, data: Uint8Array): void {
    if (file === "EF.FPLMN") return this.#onForbidden(offset, data);
    const field = STATUS_FIELDS[file];
    const at = field ? field.offset - offset : -1;
    if (at < 0 || at >= data.length) return;
    const status = data[at] & STATUS_BITS;
    this.#updateStatus[file] = field.meanings[status] ?? `reserved (${status})`;
  }

  #onForbidden(offset: number, data: Uint8Array): void {
    const end = offset + data.length;
    for (let entry = offset - offset % PLMN_BYTES; entry < end; entry += PLMN_BYTES) {
      this.#forbidden.delete(entry);
      const at = entry - offset;
      const network = at < 0 ? undefined : decodePlmn(data.subarray(at, at + PLMN_BYTES));
      if (!network || this.#forbidden.size >= MAX_NETWORKS) continue;
      this.#forbidden.set(entry, network);
      if (this.#everForbidden.size < MAX_NETWORKS) this.#everForbidden.add(network);
    }
  }
}
