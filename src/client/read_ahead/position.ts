// Where the modem has left the card: on each channel a directory, a file and a record pointer.
// The card's files are not modelled. A position is kept as its route: the modem's own SELECTs and
// searches since an anchor, which is a SELECT that leads to the same place from anywhere.

import { isSuccess } from "../../iso7816/status_words.ts";
import { channelOf, CLASS_GSM, HEADER_LENGTH, INS, statusWord } from "../../iso7816/tpdu.ts";
import { canReadAhead, fileIds, moves, type Step } from "../../iso7816/read_ahead_rules.ts";
import { parseFcp } from "../../iso7816/fcp.ts";
import { MAX_AHEAD } from "./pacing.ts";

/** Behind a longer route no more SELECTs go ahead, as each miss would cost the card too much. */
export const MAX_ROUTE = 16;
/** The SELECTs that were sent ahead before a route passed MAX_ROUTE may still be added to it. */
const MAX_KEPT_ROUTE = MAX_ROUTE + 1 + MAX_AHEAD;
const AID_OF_3GPP = "a000000087";
const CLASS_REFUSED = 0x6e00;
const ACCESS_DENIED = [0x6982, 0x9804];

/** A command to send again, and how it must end. */
export interface Repeat {
  readonly command: Uint8Array;
  /** The status word that the modem got. An anchor of our own making has none, and must succeed. */
  readonly sw?: number;
}

/** One command of a route. */
interface RouteStep extends Repeat {
  /** What it can change. After a successful SELECT, only the "directory" legs still matter. */
  effect: "directory" | "file" | "recordPointer";
}

interface Channel {
  /** Undefined until the next anchor. */
  route?: RouteStep[];
  /** The route lacks its anchor, as it starts at the MF after a reset. */
  startsAtReset?: boolean;
  /** The route leads to the right directory, but perhaps not to the right file or record. */
  fileIsLost?: boolean;
  /** The application is not a 3GPP one, so nothing is known of what a SELECT does to it. */
  isForeign?: boolean;
}

/** Whether a repeated command has ended as it must. */
export function confirms({ command, sw }: Repeat, response: Uint8Array): boolean {
  const got = statusWord(response);
  if (sw === undefined) {
    // A card that refuses the class of our SELECT has refused all since its reset, and is at the MF.
    return isSuccess(got) || (got === CLASS_REFUSED && fileIds(command)[0] === "3f00");
  }
  const withoutToolkitNotice = (word: number): number => word >> 8 === 0x91 ? 0x9000 : word;
  return withoutToolkitNotice(got) === withoutToolkitNotice(sw);
}

function ownAnchor(cla: number, fileId: number): RouteStep {
  const p2 = cla === CLASS_GSM ? 0x00 : 0x0c;
  const command = Uint8Array.of(cla, INS.select, 0x00, p2, 2, fileId >> 8, fileId);
  return { command, effect: "directory" };
}

/** Follows the modem's commands and their answers. */
export class Position {
  readonly #channels = new Map<number, Channel>();
  #hasLocalPin = false;

  /** The card was reset. */
  reset(): void {
    this.#channels.clear();
    this.#channels.set(0, { route: [], startsAtReset: true });
    this.#hasLocalPin = false;
  }

  /** No route holds any longer. Local PINs and foreign applications may, so they are kept. */
  forget(): void {
    for (const channel of this.#channels.values()) channel.route = undefined;
  }

  /** Whether SELECTs and searches may be sent ahead in this class. */
  canRebuild(cla: number): boolean {
    const { route, fileIsLost, isForeign } = this.#channel(cla);
    return route !== undefined && route.length <= MAX_ROUTE && !fileIsLost && !isForeign &&
      !this.#hasLocalPin;
  }

  /** The commands that undo whatever was sent ahead in this class while `canRebuild` held. */
  route(cla: number): Repeat[] {
    const { route, startsAtReset } = this.#channel(cla);
    if (!route) throw new Error("Cannot rebuild a position that is not known");
    if (!startsAtReset) return [...route];
    // A modem may try both the GSM class and the standard one, and a card may take only one.
    const accepted = route.find(({ sw }) => sw !== CLASS_REFUSED)?.command[0] ?? cla;
    return [ownAnchor(accepted, 0x3f00), ...route];
  }

  /** The modem has got this response to its command. */
  follow({ command, kind }: Step, response: Uint8Array): void {
    const channel = this.#channel(command[0]);
    const sw = statusWord(response);
    if (!canReadAhead(kind)) this.#doubtRoutes();
    if (kind === "select") this.#select(channel, command, sw);
    else if (kind === "search") channel.route?.push({ command, sw, effect: "recordPointer" });
    else if (kind === "getResponse") this.#checkFileType(channel, response);
    else if (kind === "selectApplication") this.#selectApplication(channel, command, sw);
    else if (kind === "manageChannel") this.#manageChannel(command, response);
    else if (kind === "localPin") this.#hasLocalPin = true;
    // It may have deleted or deactivated a file on the route of any channel.
    else if (kind === "unknown") this.forget();
    else if (kind === "movesInDirectory") {
      // A write to a cyclic file also renumbers the records that other channels point at.
      for (const each of this.#channels.values()) each.fileIsLost = true;
    }
    if (moves(kind) && (channel.route?.length ?? 0) > MAX_KEPT_ROUTE) channel.route = undefined;
  }

  #channel(cla: number): Channel {
    const number = channelOf(cla);
    if (!this.#channels.has(number)) this.#channels.set(number, {});
    return this.#channels.get(number)!;
  }

  /** Stops relying on searches and denied SELECTs: a write or a PIN can change how they end. */
  #doubtRoutes(): void {
    for (const channel of this.#channels.values()) {
      for (const { effect, sw = 0 } of channel.route ?? []) {
        if (effect === "recordPointer") channel.fileIsLost = true;
        else if (ACCESS_DENIED.includes(sw)) channel.route = undefined;
      }
    }
  }

  #select(channel: Channel, command: Uint8Array, sw: number): void {
    const [id = "3f00"] = fileIds(command);
    const isPath = command[2] === 0x08;
    // The ids of elementary files begin with 2F, 4F or 6F (3GPP TS 51.011 clause 6.2).
    const effect = !isPath && /^[246]f/.test(id) ? "file" : "directory";
    if (isSuccess(sw)) {
      const isAnchor = isPath || id === "3f00";
      channel.route = isAnchor ? [] : channel.route?.filter((leg) => leg.effect === "directory");
      if (isAnchor) channel.startsAtReset = false;
      channel.fileIsLost = false;
    }
    // A failed SELECT is kept too: some cards stay where its path broke off.
    channel.route?.push({ command, sw, effect });
  }

  /** Corrects the last leg if its id looked like a file's, but its FCP says that it is a directory. */
  #checkFileType({ route }: Channel, response: Uint8Array): void {
    const last = route?.at(-1);
    if (last?.effect === "file" && parseFcp(response)?.isDirectory) last.effect = "directory";
  }

  #selectApplication(channel: Channel, command: Uint8Array, sw: number): void {
    const is3gpp = command.subarray(HEADER_LENGTH).toHex().startsWith(AID_OF_3GPP);
    // Other bits of P2 end the application's session, or ask for its next occurrence.
    const isUsual = (command[3] & ~0x0c) === 0 && (command[0] <= 0x03 || command[0] >> 4 === 4);
    channel.route = undefined;
    if (is3gpp && isUsual && isSuccess(sw)) {
      // Selecting the application again would end its session. 7FFF leads there without that.
      channel.route = [ownAnchor(command[0], 0x7fff)];
      channel.startsAtReset = channel.fileIsLost = channel.isForeign = false;
    } else if (!is3gpp && sw >> 8 !== 0x6a) channel.isForeign = true;
  }

  #manageChannel([cla, , p1, p2]: Uint8Array, response: Uint8Array): void {
    if (!isSuccess(statusWord(response))) return;
    const opens = p1 === 0x00;
    const number = p2 || (opens ? response[0] : channelOf(cla));
    // Opened from another than the basic channel, a channel starts in that one's application.
    const isForeign = opens && channelOf(cla) !== 0 && this.#channel(cla).isForeign;
    this.#channels.set(number, { isForeign });
  }
}
