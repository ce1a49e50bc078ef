// How to bring one logical channel back to where the modem has left it. The card's files are not
// modelled. Instead, the modem's own commands are kept for replay: those that have moved the channel
// since an absolute SELECT, which is one that leads to the same place from anywhere.

import { ADF, fileIds, MF } from "../../iso7816/current_file.ts";
import { canReadAhead, moves, type Step } from "../../iso7816/read_ahead_rules.ts";
import { isSuccess, pendingLength } from "../../iso7816/status_words.ts";
import { CLASS_GSM, INS, statusWord } from "../../iso7816/tpdu.ts";
import { MAX_AHEAD } from "./pacing.ts";

/** Behind a longer route no more SELECTs go ahead, as each miss would cost the card too much. */
const MAX_ROUTE = 16;
/** The SELECTs that were sent ahead before a route passed MAX_ROUTE may still be added to it. */
const MAX_KEPT_ROUTE = MAX_ROUTE + 1 + MAX_AHEAD;
const CLASS_REFUSED = 0x6e00;
const ACCESS_DENIED = [0x6982, 0x9804];
const NOT_FOUND = [0x6a82, 0x6a83];

/** A command to send again, and how it must end. */
export interface Repeat {
  readonly command: Uint8Array;
  /** The status word that the modem got. A command of our own making has none, and must succeed. */
  readonly sw?: number;
}

/** What a command can change. Once another EF is current, only changes of directory still matter. */
export type Reach = "directory" | "file" | "recordPointer";

interface RouteStep extends Repeat {
  reach: Reach;
}

/** Whether a repeated command has ended as it must. */
export function confirms({ command, sw }: Repeat, response: Uint8Array): boolean {
  const got = statusWord(response);
  if (sw === undefined) {
    // A card that refuses the class of our SELECT has refused all since its reset, and is at the MF.
    return isSuccess(got) || (got === CLASS_REFUSED && fileIds(command)[0] === MF);
  }
  const withoutToolkitNotice = (word: number): number => word >> 8 === 0x91 ? 0x9000 : word;
  return withoutToolkitNotice(got) === withoutToolkitNotice(sw);
}

/** Whether a command selects the MF, or a file by its path from there. */
export function isAbsoluteSelect({ command, kind }: Step): boolean {
  return kind === "select" && (command[2] === 0x08 || (fileIds(command)[0] ?? MF) === MF);
}

/** Whether a command that ended so has surely left no data waiting for GET RESPONSE. */
function leftNothingPending({ command, sw = 0x9000 }: Repeat): boolean {
  const isFinal = sw === 0x9000 || sw >> 8 === 0x91 || (sw & 0xfff0) === 0x63c0;
  // The GSM class answers 9000 even if only a part of the data was fetched.
  return (isFinal || NOT_FOUND.includes(sw)) && command[0] !== CLASS_GSM;
}

function ownSelect(cla: number, id: string): RouteStep {
  const p2 = cla === CLASS_GSM ? 0x00 : 0x0c;
  const command = Uint8Array.of(cla, INS.select, 0x00, p2, 2, ...Uint8Array.fromHex(id));
  return { command, reach: "directory" };
}

/** The route of one logical channel. A new one is unknown until an absolute SELECT succeeds. */
export class Route {
  /** Undefined while the route is unknown. */
  #steps: RouteStep[] | undefined;
  /** The steps start at the MF after a reset, so they lack their absolute SELECT. */
  #startsAtReset = false;
  /** The steps lead to the right directory, but perhaps not to the right file or record. */
  #fileIsLost = false;
  #pointerMayBeSet = false;
  /** The modem's last command on this channel, and its GET RESPONSEs. They made any pending data. */
  #exchange: (Step & Repeat)[] = [];
  /** Whether the exchange may be sent again, and would end as it did. */
  #repeatsExchange = false;

  /** The route of the basic channel after a reset. */
  static afterReset(): Route {
    const route = new Route();
    route.#steps = [];
    route.#startsAtReset = true;
    return route;
  }

  /** Whether the channel can be brought back, at a bearable cost. */
  get isKnown(): boolean {
    return this.#steps !== undefined && this.#steps.length <= MAX_ROUTE && !this.#fileIsLost;
  }

  /** Whether `restore` can also bring back what GET RESPONSE would give on this channel now. */
  get canRestorePending(): boolean {
    if (this.#repeatsExchange) return true;
    const last = this.#steps?.at(-1);
    return this.#exchange.slice(-1).every(leftNothingPending) &&
      (!last || leftNothingPending(last) || pendingLength(last.sw ?? 0) !== undefined);
  }

  /** Whether the modem has got all of the card's last answer on this channel. */
  get isExchangeComplete(): boolean {
    return this.#exchange.at(-1)?.sw === 0x9000;
  }

  /** Notes any command of the modem's on this channel, and its status word. */
  noteExchange(step: Step, sw: number): void {
    if (step.kind !== "getResponse") this.#exchange = [];
    this.#repeatsExchange = canReadAhead(step.kind);
    this.#exchange.push({ ...step, sw });
  }

  /** Adds a SELECT, a search or a read by short file id. */
  add(step: Step, sw: number, reach: Reach): void {
    const { command, kind } = step;
    // A short file id keeps the record pointer if it names the current EF.
    const mayKeepPointer = command[1] === INS.readRecord && this.#pointerMayBeSet;
    if (kind === "search") this.#pointerMayBeSet = true;
    else if (isSuccess(sw) && !mayKeepPointer) {
      if (isAbsoluteSelect(step)) this.#restart([]);
      this.#steps = this.#steps?.filter(({ reach }) => reach === "directory");
      this.#fileIsLost = this.#pointerMayBeSet = false;
    }
    // A failed command is kept too: cards differ in where it leaves them.
    this.#steps?.push({ command, sw, reach });
    if ((this.#steps?.length ?? 0) > MAX_KEPT_ROUTE) this.forget();
  }

  /** The last SELECT may have changed the directory, though its id looked like an EF's. */
  keepLastStep(): void {
    const last = this.#steps?.at(-1);
    if (last?.command[1] === INS.select) last.reach = "directory";
  }

  /** An application was selected. Doing that again would end its session, but 7FFF leads there. */
  startAtApplication(cla: number): void {
    this.#restart([ownSelect(cla, ADF)]);
  }

  /** A command that cannot be repeated may have changed the current EF. */
  loseFile({ setsPointer }: { setsPointer: boolean }): void {
    this.#fileIsLost = true;
    this.#pointerMayBeSet ||= setsPointer;
  }

  /** Stops relying on the commands whose outcome a write or a PIN, on any channel, can change. */
  doubtOutcomes({ mayRevokeAccess }: { mayRevokeAccess: boolean }): void {
    this.#repeatsExchange = false;
    for (const { command, reach, sw = 0 } of this.#steps ?? []) {
      const isRead = command[1] !== INS.select;
      if (reach === "recordPointer" || (isRead && mayRevokeAccess)) this.#fileIsLost = true;
      else if (ACCESS_DENIED.includes(sw)) this.forget();
    }
  }

  forget(): void {
    this.#steps = undefined;
  }

  /** The commands that undo what was sent ahead on this channel, in the class `cla`. */
  restore(cla: number, hasMoved: boolean): Repeat[] {
    const [first, ...fetches] = this.#exchange;
    if (!this.#repeatsExchange) {
      // The modem has left nothing pending here, so what the last step leaves is fetched and dropped.
      const steps = this.#replay(cla);
      const { command, sw = 0 } = steps.at(-1)!;
      const length = pendingLength(sw);
      if (length === undefined) return steps;
      return [...steps, { command: Uint8Array.of(command[0], INS.getResponse, 0, 0, length) }];
    }
    // If the exchange began with a command that moves, the steps already end with that one.
    if (moves(first.kind)) return [...this.#replay(cla), ...fetches];
    return [...hasMoved ? this.#replay(cla) : [], ...this.#exchange];
  }

  #restart(steps: RouteStep[]): void {
    this.#steps = steps;
    this.#startsAtReset = this.#fileIsLost = this.#pointerMayBeSet = false;
  }

  #replay(cla: number): Repeat[] {
    if (!this.#steps) throw new Error("Cannot restore a position that is not known");
    if (!this.#startsAtReset) return [...this.#steps];
    // A modem may try both the GSM class and the standard one, and a card may take only one.
    const accepted = this.#steps.find(({ sw }) => sw !== CLASS_REFUSED)?.command[0] ?? cla;
    return [ownSelect(accepted, MF), ...this.#steps];
  }
}
