// A UICC in memory: the T=0 layer of ETSI TS 102 221 clause 7.3.1, and the table of instructions.
import { authenticate } from "./authenticate.ts";
import { readBinary, readRecord, updateBinary, updateRecord } from "./file_access.ts";
import { changePin, disablePin, enablePin, newPins, unblockPin, verifyPin } from "./pin.ts";
import { ATR, FILES, identityFiles } from "./profile.ts";
import { manageChannel, newChannel, select, status } from "./selection.ts";
import { type CardState, type Command, type Handler, SW } from "./state.ts";

export { type Challenge, makeChallenge } from "./authenticate.ts";
export { CODES, iccidOf, imsiOf, KEYS, USIM_AID } from "./profile.ts";

interface Instruction {
  /** The class byte on the basic channel. */
  cla: number;
  /** Whether P3 counts bytes for the card, not from it. */
  takesData: boolean;
  /** Absent for GET RESPONSE, which belongs to the transport. */
  run?: Handler;
}

/** The card has no toolkit, so what a terminal says about itself changes nothing. */
const acknowledge: Handler = () => SW.ok;

const INSTRUCTIONS: Record<number, Instruction | undefined> = {
  0x10: { cla: 0x80, takesData: true, run: acknowledge }, // TERMINAL PROFILE
  0x20: { cla: 0x00, takesData: true, run: verifyPin },
  0x24: { cla: 0x00, takesData: true, run: changePin },
  0x26: { cla: 0x00, takesData: true, run: disablePin },
  0x28: { cla: 0x00, takesData: true, run: enablePin },
  0x2c: { cla: 0x00, takesData: true, run: unblockPin },
  0x70: { cla: 0x00, takesData: false, run: manageChannel },
  0x88: { cla: 0x00, takesData: true, run: authenticate },
  0xa4: { cla: 0x00, takesData: true, run: select },
  0xaa: { cla: 0x80, takesData: true, run: acknowledge }, // TERMINAL CAPABILITY
  0xb0: { cla: 0x00, takesData: false, run: readBinary },
  0xb2: { cla: 0x00, takesData: false, run: readRecord },
  0xc0: { cla: 0x00, takesData: false },
  0xd6: { cla: 0x00, takesData: true, run: updateBinary },
  0xdc: { cla: 0x00, takesData: true, run: updateRecord },
  0xf2: { cla: 0x80, takesData: false, run: status },
};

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

/** A software UICC with one USIM application, for tests and demos. */
export class SoftCard {
  readonly atr: Uint8Array = ATR.slice();
  readonly #state: CardState;
  readonly #pending = new Map<number, Uint8Array>();

  /** Makes a new card; each `index` has its own ICCID and IMSI. */
  constructor(index = 0) {
    const files = Object.fromEntries(FILES.map(({ path, initial }) => [path, initial.slice()]));
    Object.assign(files, identityFiles(index));
    this.#state = { files, channels: [], pins: newPins(), sqn: 0 };
    this.reset();
  }

  /** Forgets selections, channels and verifications. Files, counters and the SQN stay. */
  reset(): void {
    this.#pending.clear();
    this.#state.channels = [newChannel(), null, null, null];
    for (const pin of Object.values(this.#state.pins)) pin.verified = false;
  }

  /** Runs one T=0 command and returns its data and status word. Never throws. */
  transmit(tpdu: Uint8Array): Uint8Array {
    const number = tpdu[0] & 0x03;
    const pending = this.#pending.get(number);
    this.#pending.delete(number);
    if (tpdu.length < 4) return reply(SW.wrongLength);
    const [cla, ins, p1, p2, p3 = 0] = tpdu;
    // Clause 10.1.1: 0X and 8X carry channels 0 to 3; 4X, 6X, CX and EX those from 4 on.
    if ((cla & 0x50) === 0x40) return reply(SW.channelNotSupported);
    if ((cla & 0x70) !== 0) return reply(SW.unknownClass);
    if ((cla & 0x0c) !== 0) return reply(SW.secureMessagingNotSupported);
    const channel = this.#state.channels[number];
    if (!channel) return reply(SW.channelNotSupported);
    const instruction = INSTRUCTIONS[ins];
    if (!instruction) return reply(SW.unknownInstruction);
    if (instruction.cla !== (cla & 0x80)) return reply(SW.unknownClass);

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

  /** Copies the card's state, for comparing two cards. */
  snapshot(): Snapshot {
    return structuredClone({ ...this.#state, pending: this.#pending });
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
