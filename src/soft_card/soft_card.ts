// A UICC in memory: the T=0 layer of ETSI TS 102 221 clause 7.3.1, and the table of instructions.
import { channelOf, CLASS_GSM, statusWord } from "../iso7816/tpdu.ts";
import { authenticate } from "./authenticate.ts";
import { newEuicc, newProfile, storeData, switchProfile } from "./euicc.ts";
import {
  increase,
  readBinary,
  readRecord,
  searchRecord,
  updateBinary,
  updateRecord,
} from "./file_access.ts";
import { GSM_INSTRUCTIONS, gsmStatus } from "./gsm.ts";
import { changePin, disablePin, enablePin, unblockPin, verifyPin } from "./pin.ts";
import { ATR } from "./profile.ts";
import { manageChannel, newChannel, select, status } from "./selection.ts";
import { type CardState, type Command, type Handler, type Instructions, SW } from "./state.ts";
import { keepsSuspension, suspendUicc } from "./suspend.ts";

export { type Challenge, makeChallenge } from "./authenticate.ts";
export {
  CODES,
  eidOf,
  iccidOf,
  imsiOf,
  ISIM_AID,
  KEYS,
  PLACEHOLDER_ICCID,
  secondProfileOf,
  USIM_AID,
} from "./profile.ts";

/** The card has no toolkit, so what a terminal says about itself changes nothing. */
const acknowledge: Handler = () => SW.ok;

/** The instructions of class 0X. */
const INTERINDUSTRY: Instructions = {
  0x20: { takesData: true, run: verifyPin },
  0x24: { takesData: true, run: changePin },
  0x26: { takesData: true, run: disablePin },
  0x28: { takesData: true, run: enablePin },
  0x2c: { takesData: true, run: unblockPin },
  0x70: { takesData: false, run: manageChannel },
  0x88: { takesData: true, run: authenticate },
  0xa2: { takesData: true, run: searchRecord },
  0xa4: { takesData: true, run: select },
  0xb0: { takesData: false, run: readBinary },
  0xb2: { takesData: false, run: readRecord },
  0xc0: { takesData: false },
  0xd6: { takesData: true, run: updateBinary },
  0xdc: { takesData: true, run: updateRecord },
};

/** The instructions of class 8X. */
const PROPRIETARY: Instructions = {
  0x10: { takesData: true, run: acknowledge }, // TERMINAL PROFILE
  0x32: { takesData: true, run: increase },
  0x76: { takesData: true, run: suspendUicc },
  0xaa: { takesData: true, run: acknowledge }, // TERMINAL CAPABILITY
  0xc0: { takesData: false }, // GET RESPONSE, which an LPA sends in the class of its STORE DATA.
  0xe2: { takesData: true, run: storeData },
  0xf2: { takesData: false, run: status },
};

/** The instructions of a class byte, or the status word that refuses it. */
function instructionsOf(cla: number): Instructions | number {
  if (cla === CLASS_GSM) return GSM_INSTRUCTIONS;
  // Clause 10.1.1: 0X and 8X carry channels 0 to 3; 4X, 6X, CX and EX those from 4 on.
  const isFurther = (cla & 0x50) === 0x40;
  if (!isFurther && (cla & 0x70) !== 0) return SW.unknownClass;
  if ((cla & (isFurther ? 0x20 : 0x0c)) !== 0) return SW.secureMessagingNotSupported;
  return cla & 0x80 ? PROPRIETARY : INTERINDUSTRY;
}

/** A copy of all that a card remembers, as plain values. */
export interface Snapshot extends CardState {
  /** By channel: data that only that channel's very next command can fetch, with GET RESPONSE. */
  pending: Map<number, Uint8Array>;
}

function reply(sw: number, data: ArrayLike<number> = []): Uint8Array {
  const bytes = new Uint8Array(data.length + 2);
  bytes.set(data);
  bytes.set([sw >> 8, sw & 0xff], data.length);
  return bytes;
}

/** A software eUICC for tests and demos. Each profile has a USIM, an ISIM and a GSM directory. */
export class SoftCard {
  readonly atr: Uint8Array = ATR.slice();
  readonly #state: CardState;
  readonly #pending = new Map<number, Uint8Array>();

  /** Makes a new card; each `index` has its own EID, ICCIDs and IMSIs. Its ATR says 4 channels. */
  constructor(index = 0, { channelCount = 4 } = {}) {
    const channels = Array(channelCount).fill(null);
    const euicc = newEuicc(index);
    this.#state = { ...newProfile(index), channels, euicc, suspension: null, suspensions: 0 };
    this.reset();
  }

  /** Forgets selections, channels and verifications, and starts the profile that is enabled. */
  reset(): void {
    switchProfile(this.#state);
    this.#pending.clear();
    this.#state.channels = this.#state.channels.map((_, number) => number ? null : newChannel());
    for (const pin of Object.values(this.#state.pins)) pin.verified = false;
  }

  /** Runs one T=0 command and returns its data and status word. Never throws. */
  transmit(tpdu: Uint8Array): Uint8Array {
    const answer = this.#run(tpdu);
    if (tpdu[0] !== CLASS_GSM) return answer;
    const data = answer.subarray(0, -2);
    // A GSM terminal may fetch just the start of a response, and is told nothing of the rest.
    return reply(data.length > 0 ? SW.ok : gsmStatus(statusWord(answer)), data);
  }

  /** Copies the card's state, for comparing two cards. */
  snapshot(): Snapshot {
    return structuredClone({ ...this.#state, pending: this.#pending });
  }

  #run(tpdu: Uint8Array): Uint8Array {
    const number = channelOf(tpdu[0]);
    const pending = this.#pending.get(number);
    this.#pending.delete(number);
    if (tpdu.length < 4) return reply(SW.wrongLength);
    const [cla, ins, p1, p2, p3 = 0] = tpdu;
    if (!keepsSuspension(ins, p1)) this.#state.suspension = null;
    const instructions = instructionsOf(cla);
    if (typeof instructions === "number") return reply(instructions);
    const channel = this.#state.channels[number];
    if (!channel) return reply(SW.channelNotSupported);
    const instruction = instructions[ins];
    if (!instruction) {
      const inOtherClass = cla !== CLASS_GSM && (INTERINDUSTRY[ins] || PROPRIETARY[ins]);
      return reply(inOtherClass ? SW.unknownClass : SW.unknownInstruction);
    }

    const { takesData, run } = instruction;
    const data = tpdu.subarray(5, takesData ? 5 + p3 : 5);
    // One byte behind the data is an Le, which a reader would have cut off.
    const longest = 5 + data.length + (data.length > 0 ? 1 : 0);
    if (tpdu.length > longest || (takesData && data.length < p3)) return reply(SW.wrongLength);
    const command: Command = { p1, p2, le: p3 || 256, data };
    if (!run) return this.#getResponse(command, number, pending);

    const outcome = run(command, channel, this.#state);
    for (const open of this.#pending.keys()) {
      if (!this.#state.channels[open]) this.#pending.delete(open);
    }
    if (typeof outcome === "number") return reply(outcome);
    if (!takesData) return reply(SW.ok, outcome);
    this.#pending.set(number, outcome);
    return reply(SW.responseWaiting | outcome.length);
  }

  #getResponse({ p1, p2, le }: Command, channel: number, data?: Uint8Array): Uint8Array {
    if (p1 !== 0 || p2 !== 0) return reply(SW.wrongP1P2);
    if (!data) return reply(SW.conditionsNotSatisfied);
    if (le === data.length) return reply(SW.ok, data);
    if (le > data.length) {
      this.#pending.set(channel, data);
      return reply(SW.exactLength | data.length);
    }
    this.#pending.set(channel, data.slice(le));
    return reply(SW.responseWaiting | (data.length - le), data.subarray(0, le));
  }
}
