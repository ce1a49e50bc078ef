import { changedLabels, type LabelChanges, type Labels } from "../../api/labels.ts";
import { errorText } from "../../text/error_text.ts";
import type { Store, Write } from "../database/store.ts";
import { Refusal } from "../refusal.ts";
import type { Touched } from "../touched.ts";

export const MAX_LABELLED_CARDS = 65_536;
const NONE: Labels = Object.freeze({});

/** The labels of cards, by ICCID. A change is saved before it is made. */
export class LabelTable {
  readonly #labels = new Map<string, Labels>();
  readonly #store: Store;
  readonly #touched: Touched;

  constructor(store: Store, touched: Touched) {
    this.#store = store;
    this.#touched = touched;
    for (const { key, labels } of store.rows("labels")) this.#set(key, JSON.parse(labels));
  }

  /** The cards that have labels. */
  get all(): ReadonlyMap<string, Labels> {
    return this.#labels;
  }

  of(iccid: string | undefined): Labels {
    return (iccid !== undefined && this.#labels.get(iccid)) || NONE;
  }

  /**
   * Makes all the changes or none. `alongside` is a further change that must hold too: if it throws,
   * the labels are taken back. Throws Refusal or SaveError.
   */
  change(changes: LabelChanges, alongside: () => void = () => {}): void {
    const next = this.#plan(changes);
    if (next.length > 0) this.#store.commit(next.map(([iccid, labels]) => writeOf(iccid, labels)));
    try {
      alongside();
    } catch (error) {
      this.#store.defer(next.map(([iccid]) => writeOf(iccid, this.of(iccid))));
      this.#store.flush();
      throw error;
    }
    for (const [iccid, labels] of next) this.#set(iccid, labels);
  }

  /** The cards whose labels would change, with their new labels. */
  #plan(changes: LabelChanges): [string, Labels][] {
    let size = this.#labels.size;
    const next = Object.entries(changes).flatMap(([iccid, change]): [string, Labels][] => {
      try {
        const old = this.of(iccid), labels = changedLabels(old, change);
        size += Number(!isEmpty(labels)) - Number(!isEmpty(old));
        return JSON.stringify(labels) === JSON.stringify(old) ? [] : [[iccid, labels]];
      } catch (cause) {
        const text = `Cannot label ${iccid}: ${errorText(cause)}`;
        throw new Refusal("invalid", text, undefined, { cause });
      }
    });
    if (size > Math.max(MAX_LABELLED_CARDS, this.#labels.size)) {
      throw new Refusal("invalid", `At most ${MAX_LABELLED_CARDS} cards can have labels`);
    }
    return next;
  }

  #set(iccid: string, labels: Labels): void {
    if (isEmpty(labels)) this.#labels.delete(iccid);
    else this.#labels.set(iccid, labels);
    this.#touched.iccids.add(iccid);
  }
}

function isEmpty(labels: Labels): boolean {
  return Object.keys(labels).length === 0;
}

function writeOf(key: string, labels: Labels): Write {
  return {
    table: "labels",
    key,
    row: isEmpty(labels) ? undefined : { labels: JSON.stringify(labels) },
  };
}
