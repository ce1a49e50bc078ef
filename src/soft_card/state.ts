// What the card's command handlers share: the command, the state and the status words.

/** One command, without its class byte. */
export interface Command {
  p1: number;
  p2: number;
  /** The number of bytes asked for, 1 to 256; meaningless for a command that carries data. */
  le: number;
  data: Uint8Array;
}

/** A status word, or data that goes with 9000. */
export type CardAnswer = number | Uint8Array;

/** What is selected on one logical channel. Files are named by their path. */
export interface Channel {
  df: string;
  ef: string | null;
  /** The record pointer; 0 while it is not set. */
  record: number;
  /** The directory of the channel's current application, which 7FFF names. */
  application: string | null;
}

/** A secret code and its remaining tries. */
export interface Code {
  value: string;
  tries: number;
}

/** A PIN or an administrative key. */
export interface Pin extends Code {
  enabled: boolean;
  verified: boolean;
  puk: Code | null;
}

/** What belongs to one subscription. */
export interface ProfileState {
  /** The content of each EF, by path; records are joined. */
  files: Record<string, Uint8Array>;
  /** By the numbers in `KEY`. */
  pins: Record<number, Pin>;
  /** The highest sequence number accepted so far. */
  sqn: number;
}

/** Which profile an eUICC runs. A profile is named by the index that gives its ICCID and IMSI. */
export interface Euicc {
  eid: string;
  profiles: number[];
  /** Null while the card runs none. */
  running: number | null;
  /** The profile that runs from the next reset on. */
  enabled: number | null;
  /** The profiles that have run before, as they were left. */
  stored: Record<number, ProfileState | undefined>;
}

/** What SUSPEND UICC has saved. */
export interface Suspension {
  token: string;
  channels: (Channel | null)[];
  verifiedKeys: number[];
}

/** Everything that commands can change, but for data that waits for GET RESPONSE. */
export interface CardState extends ProfileState {
  /** By number; null while closed. */
  channels: (Channel | null)[];
  euicc: Euicc;
  suspension: Suspension | null;
  /** How often the card has been suspended. */
  suspensions: number;
}

/** Runs one instruction on an open channel. */
export type Handler = (command: Command, channel: Channel, card: CardState) => CardAnswer;

/** How a card treats one instruction. */
export interface Instruction {
  /** Whether P3 counts bytes for the card, not from it. */
  takesData: boolean;
  /** Absent for GET RESPONSE, which belongs to the transport. */
  run?: Handler;
}

/** The instructions of one class, by their code. */
export type Instructions = Record<number, Instruction | undefined>;

/** Status words, ETSI TS 102 221 clause 10.2.1. Those ending in 0 or 00 may carry a count. */
export const SW = {
  ok: 0x9000,
  responseWaiting: 0x6100,
  triesLeft: 0x63c0,
  wrongLength: 0x6700,
  channelNotSupported: 0x6881,
  secureMessagingNotSupported: 0x6882,
  wrongFileStructure: 0x6981,
  securityNotSatisfied: 0x6982,
  blocked: 0x6983,
  conditionsNotSatisfied: 0x6985,
  noEfSelected: 0x6986,
  wrongData: 0x6a80,
  functionNotSupported: 0x6a81,
  fileNotFound: 0x6a82,
  recordNotFound: 0x6a83,
  wrongP1P2: 0x6a86,
  lengthAgainstP1P2: 0x6a87,
  referenceNotFound: 0x6a88,
  wrongOffset: 0x6b00,
  exactLength: 0x6c00,
  unknownInstruction: 0x6d00,
  unknownClass: 0x6e00,
  maximumReached: 0x9850,
  wrongMac: 0x9862,
  contextNotSupported: 0x9864,
} as const;

/** `data` if the command asked for just that much, else 6Cxx with the right length. */
export function exactly(data: Uint8Array, { le }: Command): CardAnswer {
  return le === data.length ? data : SW.exactLength | data.length;
}
