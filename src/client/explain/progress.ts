// How far a modem has got with one card, and the problems that follow from that. It only observes:
// a command whose file is in doubt tells it nothing.

import type { CardFile } from "../../iso7816/current_file.ts";
import { decodeIccid, decodeImsi, ICCID_BYTES } from "../../iso7816/file_contents.ts";
import { applicationOf, fileName } from "../../iso7816/file_names.ts";
import { isSuccess } from "../../iso7816/status_words.ts";
import { CLASS_GSM, HEADER_LENGTH, INS, statusWord } from "../../iso7816/tpdu.ts";
import type { ProblemScope } from "../../problems/problem_set.ts";
import { type AuthenticationCounts, Authentications } from "./authentications.ts";
import { type NetworkFacts, NetworkWrites } from "./network_writes.ts";
import { type PinFacts, Pins } from "./pins.ts";

export const SILENCE_MS = 60_000;
export const REFUSALS_FOR_PROBLEM = 3;
export const RESET_LOOP = { resets: 10, withinMs: 60_000 } as const;
/** "Security status not satisfied", in the UICC's class and in GSM's. */
const ACCESS_DENIED = [0x6982, 0x9804];

/** What is known of a card's use. Times are in ms before now. */
export interface ProgressFacts extends NetworkFacts {
  insertedMsAgo: number;
  /** Null while the card is inserted. */
  removedMsAgo: number | null;
  powered: boolean;
  /** Not counting the first start after the insertion, or after `slot reset`. */
  resets: number;
  commands: number;
  lastCommandMsAgo: number | null;
  /** As the modem read them. */
  iccidRead: string | null;
  imsiRead: string | null;
  /** Whether the card kept the IMSI back for want of a PIN, when it was last asked. */
  imsiNeedsPin: boolean;
  /** Reads and writes of which the file is not known. */
  untracked: number;
  pins: PinFacts[];
  authentications: AuthenticationCounts;
}

export class Progress {
  iccid: string | undefined;
  imsi: string | undefined;
  readonly #problems: ProblemScope;
  readonly #isModem: boolean;
  #authentications = new Authentications();
  #pins = new Pins();
  #networkWrites = new NetworkWrites();
  readonly #insertedAt: number;
  #removedAt: number | undefined;
  #powered = false;
  /** Whether the card has run since it was inserted, so that its next start is a reset. */
  #hasStarted = false;
  #resets = 0;
  /** The latest RESET_LOOP.resets. */
  #resetTimes: number[] = [];
  #commands = 0;
  #lastCommandAt = NaN;
  #isSilent = false;
  #imsiNeedsPin = false;
  #reachedImsi = false;
  #untracked = 0;

  /** Begins with the card's insertion. Silence and resets are no problem unless `isModem`. */
  constructor(problems: ProblemScope, isModem: boolean, now: number) {
    this.#problems = problems;
    this.#isModem = isModem;
    this.#insertedAt = now;
    this.onRestart();
  }

  /** We restart the modem, which should then start the card and talk to it. */
  onRestart(): void {
    this.#hasStarted = false;
    if (!this.#isModem || this.#isSilent) return;
    this.#isSilent = true;
    this.#problems.raise("modemSilent", {}, { afterMs: SILENCE_MS });
  }

  onRemoved(now: number): void {
    this.#removedAt = now;
    this.#problems.clear("modemSilent");
    this.#problems.clear("authFailed");
    this.#problems.clear("resetLoop");
  }

  onPower(): void {
    this.#powered = true;
  }

  /** The card has power, and its reset line has just been released. */
  onStart(now: number): void {
    this.#authentications.onReset();
    if (this.#hasStarted) this.#onReset(now);
    this.#hasStarted = true;
  }

  onCommand(now: number): void {
    this.#commands++;
    this.#lastCommandAt = now;
    this.#powered = this.#hasStarted = true;
    if (this.#isSilent) this.#problems.clear("modemSilent");
    this.#isSilent = false;
  }

  /** A command has worked on a file, and there is no telling which. */
  onUntracked(command: Uint8Array, response: Uint8Array): void {
    this.#untracked++;
    // What may have been the IMSI is not reported, but rules out a claim that it was never read.
    const isRead = command[1] === INS.readBinary && isSuccess(statusWord(response));
    if (isRead && decodeImsi(response.subarray(0, -2))) this.#onImsiReached();
  }

  /** `file` is the one that the command touched, if that is known. */
  onAnswer(command: Uint8Array, response: Uint8Array, file: CardFile | undefined): void {
    if (this.#authentications.follow(command, response)) this.#onAuthentication();
    this.#pins.follow(command, response);
    const ins = command[1];
    if (!file || (ins !== INS.readBinary && ins !== INS.updateBinary)) return;
    const name = fileName(applicationOf(file), file.path);
    if (name === undefined) return;
    if (ins === INS.readBinary) this.#onRead(name, offsetOf(command), response);
    else if (isSuccess(statusWord(response))) {
      const data = command.subarray(HEADER_LENGTH, HEADER_LENGTH + command[4]);
      this.#networkWrites.onWrite(name, offsetOf(command), data);
    }
  }

  facts(now: number): ProgressFacts {
    const ago = (time: number): number => Math.round(now - time);
    return {
      insertedMsAgo: ago(this.#insertedAt),
      removedMsAgo: this.#removedAt === undefined ? null : ago(this.#removedAt),
      powered: this.#powered,
      resets: this.#resets,
      commands: this.#commands,
      lastCommandMsAgo: this.#commands > 0 ? ago(this.#lastCommandAt) : null,
      iccidRead: this.iccid ?? null,
      imsiRead: this.imsi ?? null,
      imsiNeedsPin: this.#imsiNeedsPin,
      untracked: this.#untracked,
      pins: this.#pins.facts,
      authentications: { ...this.#authentications.counts },
      ...this.#networkWrites.facts,
    };
  }

  #onReset(now: number): void {
    this.#resets++;
    if (!this.#isModem || this.#reachedImsi) return;
    const { resets, withinMs } = RESET_LOOP;
    const times = this.#resetTimes = [...this.#resetTimes, now].slice(-resets);
    // The problem lasts until a whole minute has passed that did not end such a series.
    if (times.length === resets && now - times[0] <= withinMs) {
      this.#problems.raise("resetLoop", {}, { forMs: withinMs });
    }
  }

  #onRead(file: string, offset: number, response: Uint8Array): void {
    const sw = statusWord(response);
    if (file === "EF.IMSI") this.#imsiNeedsPin = ACCESS_DENIED.includes(sw);
    if (!isSuccess(sw) || offset !== 0) return;
    if (file === "EF.ICCID" && response.length >= ICCID_BYTES + 2) {
      this.#onIccid(decodeIccid(response));
    } else if (file === "EF.IMSI") this.imsi = decodeImsi(response.subarray(0, -2)) ?? this.imsi;
    // A modem that has kept the IMSI from before may go straight on to the ISIM's identity.
    if (file === "EF.IMSI" || file === "EF.IMPI") this.#onImsiReached();
  }

  /** Another ICCID is another profile of an eSIM, to which nothing learnt of the last one applies. */
  #onIccid(iccid: string | undefined): void {
    if (this.iccid !== undefined && iccid !== this.iccid) {
      this.imsi = undefined;
      this.#authentications = new Authentications();
      this.#pins = new Pins();
      this.#networkWrites = new NetworkWrites();
      this.#problems.clear("authFailed");
    }
    this.iccid = iccid;
  }

  #onAuthentication(): void {
    this.#onImsiReached();
    const { refusedInARow, lastRefusal } = this.#authentications;
    if (refusedInARow < REFUSALS_FOR_PROBLEM) this.#problems.clear("authFailed");
    else this.#problems.raise("authFailed", { reason: `the last ${lastRefusal}` });
  }

  #onImsiReached(): void {
    if (!this.#reachedImsi) this.#problems.clear("resetLoop");
    this.#reachedImsi = true;
  }
}

/** Where READ BINARY or UPDATE BINARY begins. With a short file id in P1, only P2 tells that. */
function offsetOf(command: Uint8Array): number {
  return command[2] >= 0x80 && command[0] !== CLASS_GSM ? command[3] : command[2] << 8 | command[3];
}
