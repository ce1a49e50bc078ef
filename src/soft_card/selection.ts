// SELECT, STATUS and MANAGE CHANNEL: ETSI TS 102 221 clauses 8.4, 11.1.1, 11.1.2 and 11.1.17.
import { tlv } from "./bytes.ts";
import { ISD_R_FCI } from "./euicc.ts";
import { fcpOf } from "./fcp.ts";
import { pinAt } from "./pin.ts";
import {
  ADF,
  applicationOf,
  APPLICATIONS,
  DIRECTORIES,
  efAt,
  ISD_R,
  KEY,
  MF,
  parentOf,
} from "./profile.ts";
import { type CardState, type Channel, type Command, exactly, type Handler, SW } from "./state.ts";

/** A channel with only the MF selected. */
export function newChannel(): Channel {
  return { df: MF, ef: null, record: 0, application: null };
}

/** Where a file id is looked for: children, the parent, and the directories beside this one. */
function pathsOfId(id: string, df: string): string[] {
  if (id === MF) return [MF];
  if (id === ADF.slice(-4)) return [ADF];
  const parent = parentOf(df);
  const nearby = DIRECTORIES.filter((path) => path === parent || parentOf(path) === parent);
  return [`${df}/${id}`, ...nearby.filter((path) => path.endsWith(id))];
}

/** The paths that a SELECT by id or path may mean, best first, or the status word that refuses it. */
function candidates(p1: number, name: string, df: string): string[] | number {
  const path = name.replace(/..../g, "/$&");
  switch (p1) {
    case 0x00:
      if (name === "") return [MF];
      return name.length === 4 ? pathsOfId(name, df) : SW.lengthAgainstP1P2;
    case 0x01:
      return name.length === 4 ? DIRECTORIES.filter((d) => d === df + path) : SW.lengthAgainstP1P2;
    case 0x03:
      return name === "" ? [parentOf(df)] : SW.lengthAgainstP1P2;
    case 0x08:
    case 0x09:
      if (name === "" || name.length % 4 !== 0) return SW.lengthAgainstP1P2;
      return [(p1 === 0x08 ? MF : df) + path];
    default:
      return SW.wrongP1P2;
  }
}

/** The file that a SELECT by id or path names. In a path, 7FFF is the current application. */
function findFile({ p1, data }: Command, { df, application }: Channel): string | number {
  const paths = candidates(p1, data.toHex(), df);
  if (typeof paths === "number") return paths;
  return paths.map((path) => path.replace(ADF, application ?? "none"))
    .find((path) => DIRECTORIES.includes(path) || efAt(path)) ?? SW.fileNotFound;
}

/** The first, last, next or previous application whose identifier starts with the data. */
function findApplication(
  { p2, data }: Command,
  channel: Channel,
  card: CardState,
): string | number {
  const matches = [...APPLICATIONS]
    .filter(([path]) => card.euicc.running !== null || path === ISD_R)
    .filter(([, aid]) => data.length > 0 && aid.toHex().startsWith(data.toHex()))
    .map(([path]) => path);
  if (p2 & 0x01) matches.reverse();
  const at = p2 & 0x02 ? matches.indexOf(channel.application ?? "") + 1 : 0;
  return matches.at(at) ?? SW.fileNotFound;
}

/** SELECT by file id, path or AID. A refusal leaves the selection as it was. */
export const select: Handler = (command, channel, card) => {
  const { p1, p2 } = command;
  const byAid = p1 === 0x04;
  const reply = p2 & (byAid ? 0xbc : 0xff);
  // 00 asks for the FCI in ISO 7816-4; tools send it, and the FCP is the nearest thing.
  if (![0x00, 0x04, 0x0c].includes(reply)) return SW.wrongP1P2;
  const path = byAid ? findApplication(command, channel, card) : findFile(command, channel);
  if (typeof path === "number") return path;

  const wasIn = applicationOf(channel.df);
  if (byAid && (p2 & 0x40) !== 0) {
    if (channel.application !== path) return SW.conditionsNotSatisfied;
    Object.assign(channel, newChannel());
  } else {
    channel.ef = efAt(path) ? path : null;
    channel.df = channel.ef ? parentOf(path) : path;
    channel.record = 0;
    if (byAid) channel.application = path;
  }
  // PIN2 is local to its application, and counts as verified only until that directory is left.
  if (wasIn && wasIn !== ISD_R && wasIn !== applicationOf(channel.df)) {
    pinAt(KEY.pin2, wasIn, card)!.verified = false;
  }
  if (reply === 0x0c) return SW.ok;
  return path === ISD_R ? ISD_R_FCI.slice() : fcpOf(path, card);
};

/** STATUS: the current directory's FCP, the current application's name, or nothing. */
export const status: Handler = (command, channel, card) => {
  if (command.p1 > 0x02) return SW.wrongP1P2;
  switch (command.p2) {
    case 0x00:
      return exactly(fcpOf(channel.df, card), command);
    case 0x01:
      if (!channel.application) return SW.conditionsNotSatisfied;
      return exactly(tlv(0x84, APPLICATIONS.get(channel.application)!), command);
    case 0x0c:
      return SW.ok;
    default:
      return SW.wrongP1P2;
  }
};

/** MANAGE CHANNEL: opens the first free channel or the one that P2 names, or closes that. */
export const manageChannel: Handler = (command, channel, { channels }) => {
  const { p1, p2 } = command;
  if (p1 !== 0x00 && p1 !== 0x80) return SW.wrongP1P2;
  if (p2 >= channels.length) return SW.channelNotSupported;
  if (p1 === 0x80) {
    const number = p2 || channels.indexOf(channel);
    if (number === 0) return SW.wrongP1P2;
    if (!channels[number]) return SW.channelNotSupported;
    channels[number] = null;
    return SW.ok;
  }
  const number = p2 || channels.indexOf(null);
  if (number < 0) return SW.functionNotSupported;
  if (channels[number]) return SW.wrongP1P2;
  if (p2 === 0 && command.le !== 1) return SW.exactLength | 1;
  // Opened from another than the basic channel, it starts in that channel's directory.
  channels[number] = channel === channels[0] ? newChannel() : { ...channel, ef: null, record: 0 };
  return p2 === 0 ? Uint8Array.of(number) : SW.ok;
};
