// Where the modem has left the card: on each logical channel a directory, an EF, a record pointer and
// perhaps a pending response. It decides what could be undone if it went ahead, and how.

import { CurrentFiles, fileIds, isEfId, managedChannel } from "../../iso7816/current_file.ts";
import type { Fcp } from "../../iso7816/fcp.ts";
import { isPinCommand } from "../../iso7816/pin_commands.ts";
import { canReadAhead, isPlainClass, moves, type Step } from "../../iso7816/read_ahead_rules.ts";
import { isSuccess } from "../../iso7816/status_words.ts";
import { channelOf, CLASS_GSM, HEADER_LENGTH, INS, statusWord } from "../../iso7816/tpdu.ts";
import { isAbsoluteSelect, type Reach, type Repeat, Route } from "./route.ts";

/** How the AIDs of 3GPP's applications and of 3GPP2's CSIM begin. All keep plain UICC files. */
const NETWORK_AIDS = ["a000000087", "a0000003431002"];
const TERMINAL_CAPABILITY = 0xaa;
/** Any other command makes a suspended card discard its saved state (TS 102 221 clause 11.1.22). */
const ALLOWED_BEFORE_RESUME = [
  INS.select,
  INS.readBinary,
  INS.readRecord,
  INS.getResponse,
  TERMINAL_CAPABILITY,
];

/** Follows the modem's commands and their answers. */
export class Position {
  readonly #files = new CurrentFiles();
  readonly #routes = new Map<number, Route>();
  /** Channels with an application outside NETWORK_AIDS. Nothing is known of what a SELECT does to it. */
  readonly #foreignChannels = new Set<number>();
  #mayHaveLocalPin = false;
  #mayBeSuspended = true;

  /** The card was reset. */
  reset(): void {
    this.forget();
    this.#files.reset();
    this.#routes.set(0, Route.afterReset());
    this.#foreignChannels.clear();
    this.#mayHaveLocalPin = false;
  }

  /** The card came or went. It may have kept its power, so local PINs and applications are kept. */
  forget(): void {
    this.#files.forget();
    this.#routes.clear();
    this.#mayBeSuspended = true;
  }

  /** The FCP of the current EF on the channel of this class, if the modem has fetched it. */
  fcp(cla: number): Fcp | undefined {
    return this.#files.selection(cla).fcp;
  }

  /** Whether `next` could be undone, if it went ahead straight behind `last`. */
  canUndo(last: Step, next: Step): boolean {
    const [from, to] = [last.command[0], next.command[0]];
    if (next.kind === "search" && this.#mayBeSuspended) return false;
    if (from === to) return this.#canRestore(to);
    // A card may treat a change between the GSM class and the standard one as a change of mode.
    if (from === CLASS_GSM || to === CLASS_GSM || this.#mayBeSuspended) return false;
    return this.#canRestore(from) && this.#canRestore(to) && this.#route(to).canRestorePending;
  }

  /** Whether follow-ups of `step` could be undone. They run only if `step` has succeeded. */
  canUndoFollowUps(step: Step): boolean {
    const [cla] = step.command;
    return this.#canRestore(cla) || (isAbsoluteSelect(step) && this.#allowsSelects(cla));
  }

  /**
   * The commands that undo `dropped`, as far as the modem's `next` command or any later one could
   * tell. `last` is the modem's command before it.
   */
  restoreCommands(last: Step, dropped: Step[], next: Step): Repeat[] {
    const [cla] = last.command;
    const byClass = Map.groupBy(dropped, ({ command }) => command[0]);
    const hasMoved = (cla: number): boolean =>
      byClass.get(cla)?.some(({ kind }) => moves(kind)) ?? false;
    const otherClasses = [...byClass.keys()].filter((each) => each !== cla);
    if (otherClasses.length === 0 && !hasMoved(cla)) {
      // The dropped commands changed only the pending response. That needs no undoing if `next`
      // discards it unread. Before a write or a PIN we skip it only if none was pending.
      const discardsIt = next.command[1] !== INS.getResponse &&
        channelOf(next.command[0]) === channelOf(cla);
      if (discardsIt && (canReadAhead(next.kind) || this.#route(cla).isExchangeComplete)) return [];
    }
    // The channel of `last` comes last, since some cards keep one pending response for all channels.
    return [...otherClasses, cla].flatMap((each) =>
      this.#route(each).restore(each, hasMoved(each))
    );
  }

  /** The modem has got this response to its command. */
  follow(step: Step, response: Uint8Array): void {
    const { command, kind } = step;
    const [cla, ins] = command;
    const route = this.#route(cla);
    const sw = statusWord(response);
    const { directory } = this.#files.selection(cla);
    this.#files.follow(command, response);
    const keptDirectory = directory !== undefined &&
      directory === this.#files.selection(cla).directory;
    route.noteExchange(step, sw);
    this.#mayBeSuspended &&= ALLOWED_BEFORE_RESUME.includes(ins) && kind !== "selectApplication";
    if (!canReadAhead(kind)) {
      const mayRevokeAccess = isPinCommand(command) && command.length > HEADER_LENGTH;
      for (const each of this.#routes.values()) each.doubtOutcomes({ mayRevokeAccess });
    }
    switch (kind) {
      case "select":
      case "readByShortId":
      case "search":
        return route.add(step, sw, reachOf(step, keptDirectory));
      case "getResponse":
        // The FCP has contradicted what the file's id suggested.
        if (!keptDirectory) route.keepLastStep();
        return;
      case "movesFile":
      case "movesRecordPointer":
        return route.loseFile({ setsPointer: kind === "movesRecordPointer" });
      case "selectApplication":
        return this.#selectApplication(command, sw);
      case "manageChannel":
        return this.#manageChannel(command, response);
      case "localPin":
        this.#mayHaveLocalPin = true;
        return;
      case "resume":
        // The card was suspended before its reset, perhaps by another run of this program.
        this.#mayHaveLocalPin = true;
        return this.#forgetRoutes();
      case "unknown":
        // It may have deleted or deactivated a file on the route of any channel.
        return this.#forgetRoutes();
    }
  }

  #route(cla: number): Route {
    const channel = channelOf(cla);
    if (!this.#routes.has(channel)) this.#routes.set(channel, new Route());
    return this.#routes.get(channel)!;
  }

  #forgetRoutes(): void {
    for (const route of this.#routes.values()) route.forget();
  }

  /** Whether a SELECT that the modem did not send would do no lasting harm on this channel. */
  #allowsSelects(cla: number): boolean {
    return !this.#mayHaveLocalPin && !this.#foreignChannels.has(channelOf(cla));
  }

  #canRestore(cla: number): boolean {
    return this.#allowsSelects(cla) && this.#route(cla).isKnown;
  }

  #selectApplication(command: Uint8Array, sw: number): void {
    const [cla, , , p2] = command;
    const aid = command.subarray(HEADER_LENGTH).toHex();
    const isNetwork = NETWORK_AIDS.some((start) => aid.startsWith(start));
    // Other bits of P2 end the application's session, or ask for its next occurrence.
    const isUsual = (p2 & ~0x0c) === 0 && isPlainClass(cla) && cla !== CLASS_GSM;
    this.#route(cla).forget();
    if (isNetwork && isUsual && isSuccess(sw)) {
      this.#route(cla).startAtApplication(cla);
      this.#foreignChannels.delete(channelOf(cla));
    } else if (!isNetwork && sw >> 8 !== 0x6a) this.#foreignChannels.add(channelOf(cla));
  }

  #manageChannel(command: Uint8Array, response: Uint8Array): void {
    const channel = managedChannel(command, response);
    if (channel === undefined) return;
    const [cla, , p1] = command;
    // Opened from another than the basic channel, a channel starts in that one's application.
    const isForeign = p1 === 0x00 && channelOf(cla) !== 0 &&
      this.#foreignChannels.has(channelOf(cla));
    this.#routes.delete(channel);
    if (isForeign) this.#foreignChannels.add(channel);
    else this.#foreignChannels.delete(channel);
  }
}

/** What a command that moves can have changed, given whether it has surely kept the directory. */
function reachOf({ command, kind }: Step, keptDirectory: boolean): Reach {
  if (kind !== "select") return kind === "search" ? "recordPointer" : "file";
  const isEfById = command[2] === 0x00 && fileIds(command).some(isEfId);
  return isEfById && keptDirectory ? "file" : "directory";
}
