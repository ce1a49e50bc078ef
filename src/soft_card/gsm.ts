// The GSM class A0 of 3GPP TS 51.011. It reaches the same files and PINs as the UICC's classes, so
// only its file descriptions, PIN numbers and status words are its own.
import { gsmTriplet } from "./authenticate.ts";
import { concat, u16 } from "./bytes.ts";
import { increase, readBinary, readRecord, updateBinary, updateRecord } from "./file_access.ts";
import { changePin, disablePin, enablePin, isAllowed, unblockPin, verifyPin } from "./pin.ts";
import {
  type Access,
  ADF,
  APPLICATIONS,
  DF_GSM,
  DIRECTORIES,
  type Ef,
  efAt,
  fileIdOf,
  FILES,
  KEY,
  MF,
  parentOf,
} from "./profile.ts";
import { select } from "./selection.ts";
import { type CardState, type Handler, type Instructions, SW } from "./state.ts";

/** The codes of clause 9.3. */
const ACCESS: Record<Access, number> = { always: 0, pin: 1, pin2: 2, adm: 0x0a, never: 0x0f };
const STRUCTURE = { transparent: 0, linear: 1, cyclic: 3 } as const;
const FILE_TYPE = { mf: 1, df: 2, ef: 4 } as const;
const CLOCK_MAY_STOP_AT_ANY_VOLTAGE = 0x31;
const CHV1_DISABLED = 0x80;
const CODE_INITIALISED = 0x80;
const INCREASE_ALLOWED = 0x40;

const hasOwnId = (directory: string): boolean => directory === ADF || !APPLICATIONS.has(directory);

/** The description of an EF, clause 9.2.1. */
function describeEf(
  { path, initial, rule: [read, update], structure, recordLength }: Ef,
): Uint8Array {
  const mayIncrease = structure === "cyclic" ? ACCESS[update] : ACCESS.never;
  return concat(
    [0, 0, ...u16(initial.length)],
    fileIdOf(path),
    [FILE_TYPE.ef, structure === "cyclic" ? INCREASE_ALLOWED : 0],
    [ACCESS[read] << 4 | ACCESS[update], mayIncrease << 4 | ACCESS.never, 0xff],
    [0x01, 2, STRUCTURE[structure], recordLength],
  );
}

/** The description of a directory, clause 9.2.1. */
function describeDirectory(path: string, { pins }: CardState): Uint8Array {
  const tries = [pins[KEY.pin], pins[KEY.pin2]].flatMap((pin) => [pin.tries, pin.puk!.tries]);
  const gsmData = [
    CLOCK_MAY_STOP_AT_ANY_VOLTAGE | (pins[KEY.pin].enabled ? 0 : CHV1_DISABLED),
    DIRECTORIES.filter((child) => parentOf(child) === path && hasOwnId(child)).length,
    FILES.filter((child) => parentOf(child.path) === path).length,
    tries.length,
    0,
    ...tries.map((count) => CODE_INITIALISED | count),
  ];
  const type = path === MF ? FILE_TYPE.mf : FILE_TYPE.df;
  return concat([0, 0, 0, 0], fileIdOf(path), [type, 0, 0, 0, 0, 0, gsmData.length], gsmData);
}

const selectById: Handler = (command, channel, card) => {
  if (command.p1 !== 0 || command.p2 !== 0) return SW.wrongP1P2;
  if (command.data.length !== 2) return SW.exactLength | 2;
  const sw = select({ ...command, p2: 0x0c }, channel, card);
  if (sw !== SW.ok) return sw;
  const ef = efAt(channel.ef);
  return ef ? describeEf(ef) : describeDirectory(channel.df, card);
};

const status: Handler = ({ le }, channel, card) => {
  const description = describeDirectory(channel.df, card);
  return le > description.length ? SW.exactLength | description.length : description.slice(0, le);
};

const runGsmAlgorithm: Handler = ({ p1, p2, data }, channel, card) => {
  if (p1 !== 0 || p2 !== 0) return SW.wrongP1P2;
  if (data.length !== 16) return SW.exactLength | 16;
  if (!channel.df.startsWith(DF_GSM) || !isAllowed("pin", card)) return SW.securityNotSatisfied;
  const { sres, kc } = gsmTriplet(data);
  return concat(sres, kc);
};

/** CHV1 is number 1, or 0 in UNBLOCK CHV, and CHV2 is number 2. */
const KEY_OF_CHV: Record<number, number | undefined> = { 0: KEY.pin, 2: KEY.pin2 };

/** A CHV command has one length, so none can ask for the tries as a UICC's VERIFY does. */
function chvCommand(length: number, run: Handler): Handler {
  return (command, channel, card) => {
    if (command.data.length !== length) return SW.exactLength | length;
    // CHV2 is the USIM's PIN2, whichever directory is current.
    const p2 = KEY_OF_CHV[command.p2] ?? command.p2;
    return run({ ...command, p2 }, { ...channel, df: DF_GSM }, card);
  };
}

const acknowledge: Handler = () => SW.ok;

/** The instructions of the GSM class. */
export const GSM_INSTRUCTIONS: Instructions = {
  0x10: { takesData: true, run: acknowledge }, // TERMINAL PROFILE
  0x20: { takesData: true, run: chvCommand(8, verifyPin) },
  0x24: { takesData: true, run: chvCommand(16, changePin) },
  0x26: { takesData: true, run: chvCommand(8, disablePin) },
  0x28: { takesData: true, run: chvCommand(8, enablePin) },
  0x2c: { takesData: true, run: chvCommand(16, unblockPin) },
  0x32: { takesData: true, run: increase },
  0x88: { takesData: true, run: runGsmAlgorithm },
  0xa4: { takesData: true, run: selectById },
  0xb0: { takesData: false, run: readBinary },
  0xb2: { takesData: false, run: readRecord },
  0xc0: { takesData: false },
  0xd6: { takesData: true, run: updateBinary },
  0xdc: { takesData: true, run: updateRecord },
  0xf2: { takesData: false, run: status },
  0xfa: { takesData: true, run: acknowledge }, // SLEEP
};

const GSM_STATUS: Record<number, number | undefined> = {
  [SW.noEfSelected]: 0x9400,
  [SW.wrongOffset]: 0x9402,
  [SW.recordNotFound]: 0x9402,
  [SW.fileNotFound]: 0x9404,
  [SW.wrongFileStructure]: 0x9408,
  [SW.referenceNotFound]: 0x9802,
  [SW.securityNotSatisfied]: 0x9804,
  [SW.conditionsNotSatisfied]: 0x9808,
  [SW.blocked]: 0x9840,
  [SW.triesLeft]: 0x9840,
  [SW.wrongP1P2]: 0x6b00,
  [SW.wrongData]: 0x6f00,
};

/** The status word of clause 9.4 that says what a UICC's says. */
export function gsmStatus(sw: number): number {
  if ((sw & 0xff00) === SW.responseWaiting) return 0x9f00 | sw & 0xff;
  if ((sw & 0xff00) === SW.exactLength) return 0x6700 | sw & 0xff;
  return GSM_STATUS[sw] ?? ((sw & 0xfff0) === SW.triesLeft ? 0x9804 : sw);
}
