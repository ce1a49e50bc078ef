// SELECT, STATUS and MANAGE CHANNEL: ETSI TS 102 221 clauses 8.4, 11.1.1, 11.1.2 and 11.1.17.
import { tlv } from "./bytes.ts";
import { fcpOf } from "./fcp.ts";
import { ADF, DIRECTORIES, efAt, KEY, MF, parentOf, USIM_AID } from "./profile.ts";
import { type Channel, exactly, type Handler, SW } from "./state.ts";

/** A channel with only the MF selected. */
export function newChannel(): Channel {
  return { df: MF, ef: null, record: 0, usimActive: false };
}

/** Where a file id is looked for: children, the parent, and the directories beside this one. */
function pathsOfId(id: string, df: string): string[] {
  if (id === MF) return [MF];
  if (id === ADF.slice(-4)) return [ADF];
  const parent = parentOf(df);
  const nearby = DIRECTORIES.filter((path) => path === parent || parentOf(path) === parent);
  return [`${df}/${id}`, ...nearby.filter((path) => path.endsWith(id))];
}

/** The paths that a SELECT may mean, best first, or the status word that refuses it. */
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
    case 0x04:
      return name !== "" && USIM_AID.toHex().startsWith(name) ? [ADF] : [];
    case 0x08:
    case 0x09:
      if (name === "" || name.length % 4 !== 0) return SW.lengthAgainstP1P2;
      return [(p1 === 0x08 ? MF : df) + path];
    default:
      return SW.wrongP1P2;
  }
}

/** SELECT by file id, path or AID. A refusal leaves the selection as it was. */
export const select: Handler = ({ p1, p2, data }, channel, card) => {
  const byAid = p1 === 0x04;
  const reply = p2 & (byAid ? 0xbc : 0xff);
  // 00 asks for the FCI in ISO 7816-4; tools send it, and the FCP is the nearest thing.
  if (![0x00, 0x04, 0x0c].includes(reply)) return SW.wrongP1P2;
  const paths = candidates(p1, data.toHex(), channel.df);
  if (typeof paths === "number") return paths;
  const path = paths.find((path) => DIRECTORIES.includes(path) || efAt(path));
  // There is one application, so it has no next or previous occurrence.
  const skipsActive = byAid && (p2 & 0x02) !== 0 && channel.usimActive;
  if (!path || skipsActive) return SW.fileNotFound;
  if (!byAid && path.startsWith(ADF) && !channel.usimActive) return SW.fileNotFound;

  const wasInUsim = channel.df.startsWith(ADF);
  if (byAid && (p2 & 0x40) !== 0) {
    if (!channel.usimActive) return SW.conditionsNotSatisfied;
    Object.assign(channel, newChannel());
  } else {
    channel.ef = efAt(path) ? path : null;
    channel.df = channel.ef ? parentOf(path) : path;
    channel.record = 0;
    channel.usimActive ||= byAid;
  }
  // PIN2 is local to the USIM, and counts as verified only until its directory is left.
  if (wasInUsim && !channel.df.startsWith(ADF)) card.pins[KEY.pin2].verified = false;
  return reply === 0x0c ? SW.ok : fcpOf(path, card);
};

/** STATUS: the current directory's FCP, the current application's name, or nothing. */
export const status: Handler = (command, channel, card) => {
  if (command.p1 > 0x02) return SW.wrongP1P2;
  switch (command.p2) {
    case 0x00:
      return exactly(fcpOf(channel.df, card), command);
    case 0x01:
      return channel.usimActive ? exactly(tlv(0x84, USIM_AID), command) : SW.conditionsNotSatisfied;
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
