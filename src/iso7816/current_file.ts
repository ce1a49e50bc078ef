// Follows a card's commands and answers, to know the current application, directory and EF of each
// logical channel (ETSI TS 102 221 clause 8, 3GPP TS 51.011 clause 6). It only observes.
//
// A path is file ids in lower-case hex, such as "3f00/2fe2" or "3f00/7f20/6f07". Inside an
// application it begins with 7FFF, as in "7fff/6f07". Whatever is in doubt is undefined.

import { type Fcp, parseFcp, parseGsmEfResponse } from "./fcp.ts";
import { isPinCommand } from "./pin_commands.ts";
import { standardFileId } from "./short_file_ids.ts";
import { isSuccess } from "./status_words.ts";
import { channelOf, CLASS_GSM, HEADER_LENGTH, INS, isInterindustry, statusWord } from "./tpdu.ts";

export const MF = "3f00";
/** The file id that stands for a channel's current application. */
export const ADF = "7fff";
/** No standard nests files deeper than five. */
const MAX_DEPTH = 8;
/** How many short file ids are remembered from FCPs. */
const MAX_SHORT_IDS = 256;
const SELECT_BY = {
  id: 0x00,
  child: 0x01,
  parent: 0x03,
  aid: 0x04,
  path: 0x08,
  relativePath: 0x09,
};
/** GET IDENTITY, GET CHALLENGE, AUTHENTICATE, the toolkit, TERMINAL CAPABILITY, STATUS and SLEEP. */
const KEEP_SELECTION = [0x78, 0x84, 0x88, 0x89, 0x10, 0x12, 0x14, 0xc2, 0xaa, 0xf2, 0xfa];

/** A directory or an EF. */
export interface CardFile {
  readonly path: string;
  /** If the path begins with 7FFF: the application's AID in hex, or the part that selected it. */
  readonly aid?: string;
}

/** What is selected on one logical channel. Never changed, only replaced. */
export interface Selection {
  /** The current application. It stays current while files outside it are selected. */
  readonly aid?: string;
  /** The path of the current directory. */
  readonly directory?: string;
  /** The id of the current EF. */
  readonly ef?: string;
  /** The FCP of the current EF, if its SELECT gave one. It may be known though the path is not. */
  readonly fcp?: Fcp;
}

/** The file ids that a SELECT names, in hex. */
export function fileIds(select: Uint8Array): string[] {
  return select.subarray(HEADER_LENGTH, HEADER_LENGTH + select[4]).toHex().match(/..../g) ?? [];
}

/** The ids of elementary files begin with 2F, 4F or 6F (3GPP TS 51.011 clause 6.2). */
export function isEfId(id: string): boolean {
  return /^[246]f/.test(id);
}

/** Cards give 7FF0 to 7FFE to their applications. Selecting one can change what 7FFF stands for. */
export function isApplicationId(id: string): boolean {
  return /^7ff[^f]/.test(id);
}

/**
 * The short file id by which a command names its EF: 0 if it works on the current EF, and undefined
 * if it works on none.
 */
export function shortIdOf([cla, ins, p1, p2]: Uint8Array): number | undefined {
  const isBinary = ins === INS.readBinary || ins === INS.updateBinary;
  const isRecord = ins === INS.readRecord || ins === INS.updateRecord || ins === INS.searchRecord;
  if (cla === CLASS_GSM) return isBinary || isRecord || ins === INS.increase ? 0 : undefined;
  if (isInterindustry(cla) ? isBinary : ins === INS.increase) return p1 >= 0x80 ? p1 & 0x1f : 0;
  return isRecord && isInterindustry(cla) ? p2 >> 3 : undefined;
}

/** Whether a command, whatever its outcome, leaves the current files as they are. */
export function keepsSelection(command: Uint8Array): boolean {
  return KEEP_SELECTION.includes(command[1]) || isPinCommand(command);
}

const parentOf = (path: string): string => path.includes("/") ? path.slice(0, -5) : MF;

function fileAt(path: string | undefined, aid: string | undefined): CardFile | undefined {
  if (path === undefined) return undefined;
  return path.startsWith(ADF) ? { path, aid } : { path };
}

function selectedFile({ aid, directory, ef }: Selection): CardFile | undefined {
  return fileAt(directory && ef ? `${directory}/${ef}` : directory, aid);
}

/** The selection after a step down to `id`, as in a path. */
function descend({ aid, directory }: Selection, id: string): Selection {
  if (id === MF || id === ADF) return { aid, directory: id };
  if (isApplicationId(id)) return {};
  if (!directory || directory.split("/").length >= MAX_DEPTH) return { aid };
  if (isEfId(id)) return { aid, directory, ef: id };
  return /^[57]f/.test(id) ? { aid, directory: `${directory}/${id}` } : { aid };
}

/** The selection after a SELECT by file id, which also finds the directories nearby. */
function selectById({ aid, directory }: Selection, id: string): Selection {
  if (id.startsWith("7f")) return descend({ aid, directory: MF }, id);
  const isInSubdirectory = /5f..$/.test(directory ?? "");
  if (id.startsWith("5f") && isInSubdirectory) directory = parentOf(directory!);
  // Some cards also find the MF's files from elsewhere, so the directory could be either.
  if (id.startsWith("2f") && directory !== MF) return { aid };
  return descend({ aid, directory }, id);
}

/** The selection after this SELECT, if it succeeds. */
export function afterSelect(before: Selection, command: Uint8Array): Selection {
  const [, , p1, p2, length] = command;
  const { aid, directory } = before;
  const ids = fileIds(command);
  switch (p1) {
    case SELECT_BY.id:
      return selectById(before, ids[0] ?? MF);
    case SELECT_BY.parent:
      return { aid, directory: directory && parentOf(directory) };
    case SELECT_BY.path:
      return ids.reduce(descend, { aid, directory: MF });
    case SELECT_BY.child:
    case SELECT_BY.relativePath:
      return ids.reduce(descend, before);
    case SELECT_BY.aid: {
      const endsSession = (p2 & 0x60) !== 0;
      const name = command.subarray(HEADER_LENGTH, HEADER_LENGTH + length).toHex();
      return endsSession || !name ? {} : { aid: name, directory: ADF };
    }
    default:
      return {};
  }
}

/** The current files of one card. Nothing is known until `reset` or a SELECT that says it all. */
export class CurrentFiles {
  readonly #channels = new Map<number, Selection>();
  /** The file ids that this card's FCPs have given for short file ids. */
  readonly #fileIds = new Map<string, string>();
  /** The channels whose last command was a SELECT, so that GET RESPONSE fetches its FCP. */
  readonly #awaitingFcp = new Set<number>();

  /** The card was reset: only the basic channel is open, at the MF. */
  reset(): void {
    this.forget();
    this.#channels.set(0, { directory: MF });
  }

  /** Nothing is known any longer, as after a change of card or a command without an answer. */
  forget(): void {
    this.#channels.clear();
    this.#fileIds.clear();
    this.#awaitingFcp.clear();
  }

  /** What is selected on the channel that a class byte names. */
  selection(cla: number): Selection {
    return this.#channels.get(channelOf(cla)) ?? {};
  }

  /** The file that a command would select, read or write if it were sent now. */
  target(command: Uint8Array): CardFile | undefined {
    const before = this.selection(command[0]);
    if (command[1] === INS.select) return selectedFile(afterSelect(before, command));
    const shortId = shortIdOf(command);
    if (shortId === undefined) return undefined;
    const ef = shortId === 0 ? before.ef : this.#fileIdOf(shortId, before);
    return ef ? selectedFile({ ...before, ef }) : undefined;
  }

  /** Takes a command and the card's answer. Returns the command's `target`, even if it failed. */
  follow(command: Uint8Array, response: Uint8Array): CardFile | undefined {
    const [cla, ins] = command;
    const channel = channelOf(cla);
    const sw = statusWord(response);
    const target = this.target(command);
    const awaitedFcp = this.#awaitingFcp.delete(channel);
    const shortId = shortIdOf(command);
    if (ins === INS.select) this.#select(command, response);
    else if (ins === INS.getResponse) {
      if (awaitedFcp && sw >> 8 === 0x6c) this.#awaitingFcp.add(channel);
      else if (awaitedFcp) this.#noteFcp(cla, response);
    } else if (ins === INS.manageChannel) this.#manageChannel(command, response);
    else if (shortId !== undefined) {
      if (shortId !== 0) this.#selectByShortId(cla, shortId, sw);
    } else if (ins === INS.suspendUicc) {
      // Resuming brings back the selections from before the power cycle.
      if (isSuccess(sw)) this.forget();
    } else if (!keepsSelection(command) && sw >> 8 !== 0x6d && sw >> 8 !== 0x6e) {
      // Commands such as CREATE FILE and ACTIVATE FILE select a file too.
      this.#channels.set(channel, { aid: this.selection(cla).aid });
    }
    return target;
  }

  #select(command: Uint8Array, response: Uint8Array): void {
    const [cla, , p1] = command;
    const before = this.selection(cla);
    const sw = statusWord(response);
    const isWarning = sw >> 8 === 0x62 || sw >> 8 === 0x63;
    if (isSuccess(sw) || isWarning) {
      this.#channels.set(channelOf(cla), afterSelect(before, command));
      if (response.length > 2) this.#noteFcp(cla, response);
      else this.#awaitingFcp.add(channelOf(cla));
    } else if (p1 === SELECT_BY.path || p1 === SELECT_BY.relativePath) {
      // The standard leaves the selection as it was, but some cards stay where the path broke off.
      // The directory is still known if the path led only through the current one.
      const { aid, directory } = afterSelect(before, command);
      const isSame = directory === before.directory;
      this.#channels.set(channelOf(cla), isSame ? { aid, directory } : { aid });
    }
  }

  /** Checks the selection against the FCP that its SELECT gave, and learns from that. */
  #noteFcp(cla: number, response: Uint8Array): void {
    const fcp = cla === CLASS_GSM ? parseGsmEfResponse(response) : parseFcp(response);
    const selection = this.selection(cla);
    const { aid, directory, ef } = selection;
    if (fcp && !fcp.isDirectory) this.#channels.set(channelOf(cla), { ...selection, fcp });
    if (!fcp || !directory) return;
    if (fcp.isDirectory === (ef !== undefined) || (ef && fcp.id && fcp.id !== ef)) {
      this.#channels.set(channelOf(cla), { aid });
    } else if (directory === ADF && fcp.aid && !ef) {
      this.#channels.set(channelOf(cla), { aid: fcp.aid, directory });
    } else if (ef && fcp.shortId && this.#fileIds.size < MAX_SHORT_IDS) {
      this.#fileIds.set(shortIdKey(fcp.shortId, selection), ef);
    }
  }

  #selectByShortId(cla: number, shortId: number, sw: number): void {
    const before = this.selection(cla);
    const ef = this.#fileIdOf(shortId, before);
    if (ef !== undefined && ef === before.ef) return;
    // Cards differ in whether a refused command has made its file the current one.
    const { aid, directory } = before;
    this.#channels.set(channelOf(cla), { aid, directory, ef: isSuccess(sw) ? ef : undefined });
  }

  #fileIdOf(shortId: number, selection: Selection): string | undefined {
    const { aid, directory } = selection;
    if (!directory) return undefined;
    return this.#fileIds.get(shortIdKey(shortId, selection)) ??
      standardFileId(shortId, directory, aid);
  }

  #manageChannel(command: Uint8Array, response: Uint8Array): void {
    const channel = managedChannel(command, response);
    if (channel === undefined) return;
    const [cla, , p1] = command;
    this.#awaitingFcp.delete(channel);
    // Opened from another than the basic channel, a channel starts in that one's directory.
    const { aid, directory } = channelOf(cla) === 0 ? { directory: MF } : this.selection(cla);
    if (p1 === 0x00) this.#channels.set(channel, { aid, directory });
    else this.#channels.delete(channel);
  }
}

/** The channel that a MANAGE CHANNEL has opened or closed, if it succeeded. */
export function managedChannel(
  [cla, , p1, p2]: Uint8Array,
  response: Uint8Array,
): number | undefined {
  if (!isSuccess(statusWord(response))) return undefined;
  return p2 || (p1 === 0x00 ? response[0] : channelOf(cla));
}

function shortIdKey(shortId: number, { aid, directory }: Selection): string {
  return `${directory!.startsWith(ADF) ? aid : ""} ${directory} ${shortId}`;
}
