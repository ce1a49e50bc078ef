// Carries out one change of the maps at a time: it reads the server again, asks the operator if a
// modem would lose its card, sends the change, and tells the outcome.
import { clientSlotName } from "../../../rspro/slots.ts";
import { printable } from "../../../text/printable.ts";
import { ApiError } from "./api.ts";
import {
  type Change,
  covers,
  isHarmless,
  type Loss,
  lossesOf,
  requestFor,
  sourceName,
  sourceOfMap,
} from "./changes.ts";
import type { Poller } from "./poller.ts";

/** What the operator must agree to before a change is sent. */
export interface Question {
  change: Change;
  losses: Loss[];
  /** The losses differ from what the page showed when the operator acted. */
  isNew: boolean;
}

export interface Outcome {
  text: string;
  /** The server's, such as for a likely typo. */
  warnings: string[];
  /** The change that brings an ended map back. A lease is never brought back. */
  undo?: Change;
}

/** At most one field is set. */
export interface EditorState {
  isBusy?: true;
  question?: Question;
  outcome?: Outcome;
  /** Why the last change was not made, or why its outcome is unknown. */
  failure?: string;
}

export class Editor {
  state: EditorState = {};
  onChange: () => void = () => {};

  constructor(readonly poller: Poller) {}

  /** Starts a change that the operator chose while the page showed the poller's present fleet. */
  request(change: Change): void {
    const shown = lossesOf(this.poller.state.fleet!, change);
    this.#attempt(change, shown, shown.filter(isHarmless));
  }

  /** Starts the `undo` of the last outcome. It ends no newer map without asking. */
  undo(): void {
    const change = this.state.outcome?.undo;
    if (change) this.#attempt(change, [], []);
  }

  answer(isYes: boolean): void {
    const { question } = this.state;
    if (question && isYes) this.#attempt(question.change, question.losses, question.losses);
    else if (question) this.#set({});
  }

  /** Clears the last outcome or failure. */
  dismiss(): void {
    if (this.state.outcome || this.state.failure) this.#set({});
  }

  async #attempt(change: Change, shown: Loss[], agreed: Loss[]): Promise<void> {
    if (this.state.isBusy) return;
    this.#set({ isBusy: true });
    // What is on the screen may be seconds old, and a modem may have taken the card since.
    const { fleet, error } = await this.poller.refresh();
    if (error || !fleet) return this.#set({ failure: `${error?.message}. Nothing was changed.` });

    const losses = lossesOf(fleet, change);
    const areCoveredBy = (others: Loss[]): boolean =>
      losses.every((loss) => others.some((other) => covers(other, loss)));
    if (!areCoveredBy(agreed)) {
      return this.#set({ question: { change, losses, isNew: !areCoveredBy(shown) } });
    }
    const result = await this.poller.api.change(requestFor(fleet, change)).catch(
      (error: ApiError) => error,
    );
    const isRefusal = result instanceof ApiError;
    if (!isRefusal || result.failure !== "lost") await this.poller.refresh();
    this.#set(
      isRefusal
        ? { failure: describeFailure(result) }
        : { outcome: { ...describeSuccess(change, losses), warnings: result.warnings } },
    );
  }

  #set(state: EditorState): void {
    this.state = state;
    this.onChange();
  }
}

function describeFailure({ failure, message }: ApiError): string {
  const effect = failure === "lost"
    ? "The change may or may not have been made: look at the tiles once the page is live"
    : "Nothing was changed";
  return `${printable(message).replace(/\.$/, "")}. ${effect}.`;
}

function describeSuccess({ client, source }: Change, losses: Loss[]): Omit<Outcome, "warnings"> {
  const modem = clientSlotName(client);
  const leases = losses
    .flatMap(({ map }) => map?.lease ? ` Ended the lease of ${printable(map.lease.owner)}.` : [])
    .join("");
  if (source) return { text: `Mapped ${sourceName(source)} to ${modem}.${leases}` };
  const ended = losses[0]?.map;
  if (!ended) return { text: `${modem} has no map any more. Nothing was changed.` };
  const undo = ended.lease ? undefined : { client, source: sourceOfMap(ended) };
  return { text: `Unmapped ${modem}.${leases}`, undo };
}
