// What one modem sends, and the checks of what comes of it.
//
// Each answer must be the one that a twin of the card gives to the same commands. Files are written
// with fresh bytes before they are read, so the answer to an earlier command, or from another card,
// differs. A doubled command shows twice over: on the wire to the bankd, and in a cyclic file, which
// each write turns by one record.

import { CODES, SoftCard, USIM_AID } from "../../src/soft_card/soft_card.ts";
import { byte } from "../support/usb/st2_rig.ts";
import type { VirtualSlot } from "../support/usb/virtual_board.ts";
import { ModemResetError } from "../support/usb/virtual_modem.ts";
import { sleep } from "../support/wait.ts";
import type { Random } from "./random.ts";
import { WireCheck } from "./wire_check.ts";

const FAILED = "6f00";
/** Reads by short file id, which works only in the MF, and so only if the reset reached the card. */
const READ_ICCID = "00b082000a";
/** As long as the client's reset pulse. */
const RESET_MS = 300;
/** With ride-out a command waits for as long as an outage lasts, and that may be 30 s. */
const RIDE_OUT_PATIENCE_MS = 40_000;
const MAX_PAUSE_MS = 50;

const ask = (card: SoftCard, command: string) => card.transmit(Uint8Array.fromHex(command)).toHex();
const verify = (key: string, code: string) =>
  `002000${key}08${Buffer.from(code).toString("hex").padEnd(16, "f")}`;

/** The session has ended, as faults may make it. */
class Interrupted extends Error {}

export type Features = Record<"readAhead" | "tls" | "rideOut", boolean>;

export class Traffic {
  readonly counts = { answers: 0, failed: 0, sessions: 0, resets: 0 };
  /** The cards that may answer: the mapped one, and any since the faults began. */
  cards: number[] = [];
  /** The present session: its card, and the rounds of commands that it has completed. */
  session: { card?: number; rounds: number } | undefined;
  #slot!: VirtualSlot;
  readonly wire: WireCheck;

  constructor(readonly name: string, readonly features: Features, readonly random: Random) {
    this.wire = new WireCheck(name, features.readAhead);
  }

  /** Takes the modem of a board that has just been plugged in. */
  attach(slot: VirtualSlot) {
    const pins = slot.firmware.modem!;
    this.#slot = slot;
    slot.firmware.recording = false;
    slot.modem.bootMs = RESET_MS;
    if (this.features.rideOut) slot.modem.timeoutMs = RIDE_OUT_PATIENCE_MS;
    slot.firmware.modem = {
      ...pins,
      onAtr: (atr) => {
        pins.onAtr(atr);
        this.#run(this.session = { rounds: 0 });
      },
      onResetPulse: (ms) => {
        this.session = undefined;
        this.counts.resets++;
        pins.onResetPulse(ms);
      },
    };
  }

  /** The modem resets its card, in whatever phase of a command it is. */
  async reset(cold: boolean) {
    const { modem } = this.#slot;
    if (!this.session) return;
    const pulses = modem.resetPulses.length;
    this.session = undefined;
    if (cold) modem.powerOff();
    else modem.holdReset();
    // In steps, so that a stall of this process cannot use up the time that the client has to react.
    for (let step = 0; step < 10; step++) await sleep(RESET_MS / 10);
    if (modem === this.#slot.modem && modem.resetPulses.length === pulses) modem.powerOn();
  }

  async #run(session) {
    this.counts.sessions++;
    try {
      const iccid = await this.#exchange(session, READ_ICCID);
      session.card = this.cards.find((card) => ask(new SoftCard(card), READ_ICCID) === iccid);
      if (session.card === undefined) {
        throw new Error(`Wrong answer: ${this.name} read ${iccid}, no ICCID of ${this.cards}`);
      }
      const twin = new SoftCard(session.card);
      const check = async (command: string) => {
        const [answer, wanted] = [await this.#exchange(session, command), ask(twin, command)];
        if (answer !== wanted) {
          throw new Error(`Wrong answer: ${this.name} got ${answer} to ${command}, not ${wanted}`);
        }
        this.counts.answers++;
        return answer;
      };
      await check(`00a4040c10${USIM_AID.toHex()}`);
      await check("0020000a00");
      await check(verify("0a", CODES.adm));
      await check(verify("01", CODES.pin));
      for (;; session.rounds++) await this.#round(check);
    } catch (error) {
      if (error instanceof Interrupted || error instanceof ModemResetError) return;
      throw error;
    }
  }

  async #round(check: (command: string) => Promise<string>) {
    const { random } = this;
    const select = async (path: string) => {
      const status = await check(`00a40804${byte(path.length / 2)}${path}`);
      await check(`00c00000${status.slice(2)}`);
    };
    // Mostly in the same order, which read-ahead learns, and now and then not.
    const read = async (...commands: string[]) => {
      for (const command of commands) {
        if (random.int(0, 9) === 0) continue;
        if ((await check(command)).length === 4) throw new Error(`${command} read nothing`);
      }
    };
    await select("7fff6fc4");
    await check(`00d6000040${random.hex(64)}`);
    const length = random.int(1, 64);
    await check(`00d60000${byte(length)}${random.hex(length)}`);
    await read("00b0000031", "00b0001011", "00b0000040");
    await select("7fff6f3c");
    await check(`00dc0104b0${random.hex(176)}`);
    await read("00b20104b0");
    await select("7fff6f39");
    for (let record = 0; record < 3; record++) await check(`00dc000303${random.hex(3)}`);
    await read("00b2010403", "00b2020403", "00b2030403");
    await select("2fe2");
    await read("00b000000a");
  }

  async #exchange(session, command: string) {
    await sleep(this.random.int(0, MAX_PAUSE_MS));
    if (this.session !== session) throw new Interrupted();
    this.wire.fromModem(command);
    const answer = await this.#slot.modem.exchange(command);
    if (answer !== FAILED) return answer;
    // Nobody knows whether the card ran it, so the twin is of no more use.
    this.counts.failed++;
    if (this.session === session) this.reset(true);
    throw new Interrupted();
  }
}
