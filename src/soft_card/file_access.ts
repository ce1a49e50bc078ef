// READ, UPDATE, SEARCH RECORD and INCREASE: ETSI TS 102 221 clauses 11.1.3 to 11.1.8.
import { concat } from "./bytes.ts";
import { isAllowed } from "./pin.ts";
import { type Ef, efAt, FILES, parentOf } from "./profile.ts";
import { type CardState, type Channel, type Command, type Handler, SW } from "./state.ts";

const READ = 0;
const UPDATE = 1;
type Action = typeof READ | typeof UPDATE;
const MODE = { next: 2, previous: 3, absolute: 4 } as const;
const SEARCH = { forwards: 4, backwards: 5 } as const;

/** The current EF, or the one with the short id `sfi`, which then becomes current. */
function open(
  sfi: number,
  hasRecords: boolean,
  action: Action,
  channel: Channel,
  card: CardState,
): Ef | number {
  const ef = sfi
    ? FILES.find((file) => file.sfi === sfi && parentOf(file.path) === channel.df)
    : efAt(channel.ef);
  if (!ef) return sfi ? SW.fileNotFound : SW.noEfSelected;
  if (channel.ef !== ef.path) Object.assign(channel, { ef: ef.path, record: 0 });
  if (hasRecords !== (ef.structure !== "transparent")) return SW.wrongFileStructure;
  return isAllowed(ef.rule[action], card) ? ef : SW.securityNotSatisfied;
}

/** The addressed file from the offset on, as a view. */
function binaryAt(
  { p1, p2 }: Command,
  action: Action,
  channel: Channel,
  card: CardState,
): Uint8Array | number {
  const hasSfi = p1 >= 0x80;
  if (p1 >= 0xa0) return SW.wrongP1P2;
  const ef = open(hasSfi ? p1 & 0x1f : 0, false, action, channel, card);
  if (typeof ef === "number") return ef;
  const rest = card.files[ef.path].subarray(hasSfi ? p2 : p1 << 8 | p2);
  return rest.length > 0 ? rest : SW.wrongOffset;
}

/** READ BINARY. */
export const readBinary: Handler = (command, channel, card) => {
  const rest = binaryAt(command, READ, channel, card);
  if (typeof rest === "number") return rest;
  return command.le > rest.length ? SW.exactLength | rest.length : rest.slice(0, command.le);
};

/** UPDATE BINARY. */
export const updateBinary: Handler = (command, channel, card) => {
  const rest = binaryAt(command, UPDATE, channel, card);
  if (typeof rest === "number") return rest;
  if (command.data.length === 0 || command.data.length > rest.length) return SW.wrongLength;
  rest.set(command.data);
  return SW.ok;
};

/** The number of the record that P1 and the mode name; 0 if there is none. */
function recordNumber(ef: Ef, p1: number, mode: number, pointer: number): number {
  const count = ef.initial.length / ef.recordLength;
  const wraps = ef.structure === "cyclic";
  if (mode === MODE.next) return pointer < count ? pointer + 1 : wraps ? 1 : 0;
  if (mode === MODE.previous) {
    return pointer === 0 || (pointer === 1 && wraps) ? count : pointer - 1;
  }
  return p1 <= count ? p1 || pointer : 0;
}

function accessRecord(action: Action): Handler {
  return ({ p1, p2, le, data }, channel, card) => {
    const mode = p2 & 0x07;
    if (mode < MODE.next || mode > MODE.absolute) return SW.wrongP1P2;
    const ef = open(p2 >> 3, true, action, channel, card);
    if (typeof ef === "number") return ef;
    const content = card.files[ef.path];
    const length = ef.recordLength;
    // A cyclic file is only ever written by making its oldest record the first.
    const rotates = action === UPDATE && ef.structure === "cyclic";
    if (rotates && mode !== MODE.previous) return SW.wrongFileStructure;
    const number = rotates ? 1 : recordNumber(ef, p1, mode, channel.record);
    if (number === 0) return SW.recordNotFound;
    if (action === READ && le !== length) return SW.exactLength | length;
    if (action === UPDATE && data.length !== length) return SW.wrongLength;

    if (mode !== MODE.absolute) channel.record = number;
    const start = (number - 1) * length;
    if (action === READ) return content.slice(start, start + length);
    if (rotates) content.copyWithin(length, 0);
    content.set(data, start);
    return SW.ok;
  };
}

/** READ RECORD. */
export const readRecord: Handler = accessRecord(READ);

/** UPDATE RECORD. */
export const updateRecord: Handler = accessRecord(UPDATE);

/** The simple SEARCH RECORD: lists the records that begin with a pattern, and points at the first. */
export const searchRecord: Handler = ({ p1, p2, data }, channel, card) => {
  const mode = p2 & 0x07;
  if (mode !== SEARCH.forwards && mode !== SEARCH.backwards) return SW.wrongP1P2;
  const ef = open(p2 >> 3, true, READ, channel, card);
  if (typeof ef === "number") return ef;
  if (data.length === 0 || data.length > ef.recordLength) return SW.wrongLength;
  const count = ef.initial.length / ef.recordLength;
  const found: number[] = [];
  const step = mode === SEARCH.forwards ? 1 : -1;
  for (let number = p1 || channel.record; number >= 1 && number <= count; number += step) {
    const record = card.files[ef.path].subarray((number - 1) * ef.recordLength);
    if (data.every((byte, i) => byte === record[i])) found.push(number);
  }
  if (found.length === 0) return SW.recordNotFound;
  channel.record = found[0];
  return Uint8Array.from(found);
};

/** INCREASE: adds to the newest record of a cyclic file, and stores the sum as a new one. */
export const increase: Handler = (command, channel, card) => {
  const { p1, p2, data } = command;
  if (p2 !== 0 || (p1 !== 0 && (p1 & 0xe0) !== 0x80)) return SW.wrongP1P2;
  const ef = open(p1 & 0x1f, true, UPDATE, channel, card);
  if (typeof ef === "number") return ef;
  if (ef.structure !== "cyclic") return SW.wrongFileStructure;
  if (data.length === 0 || data.length > ef.recordLength) return SW.wrongLength;
  const newest = card.files[ef.path].subarray(0, ef.recordLength);
  const digits = (BigInt(`0x${newest.toHex()}`) + BigInt(`0x${data.toHex()}`)).toString(16);
  if (digits.length > 2 * ef.recordLength) return SW.maximumReached;
  const sum = Uint8Array.fromHex(digits.padStart(2 * ef.recordLength, "0"));
  updateRecord({ ...command, p1: 0, p2: MODE.previous, data: sum }, channel, card);
  return concat(sum, data);
};
