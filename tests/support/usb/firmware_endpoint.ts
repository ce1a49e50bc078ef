import type { Clock } from "../../../src/time/clock.ts";

/** Bytes in a full-speed packet. */
export const PACKET_SIZE = 64;

/** Messages that wait behind the one being sent. */
const QUEUE_LENGTH = 3;

/** An IN endpoint of the firmware, with its short queue and its fault about zero-length packets. */
export class InEndpoint {
  /** Messages that a full queue pushed out. */
  evicted = 0;
  /** Called when there may be a packet to take. */
  onReady = () => {};
  #queue: Uint8Array[] = [];
  #packets: Uint8Array[] = [];
  #held = false;
  #poll: "none" | "awaited" | "due" = "none";
  #lastPoll = 0;

  /** With `polling`, the host gets one packet in each interval, as from an interrupt endpoint. */
  constructor(private readonly polling?: { clock: Clock; intervalMs: number }) {}

  push(message: Uint8Array) {
    if (this.#queue.length === QUEUE_LENGTH) {
      this.#queue.shift();
      this.evicted++;
    }
    this.#queue.push(message);
    this.#load();
    if (!this.polling) this.onReady();
  }

  /** The next packet, as the host polls for it. */
  take(): Uint8Array | undefined {
    if (this.#held || (this.polling && this.#poll !== "due")) return undefined;
    this.#poll = "none";
    const packet = this.#packets.shift();
    this.#load();
    return packet;
  }

  /** Keeps packets back, as when the host is late to poll, until {@link release}. */
  hold() {
    this.#held = true;
  }

  release() {
    this.#held = false;
    this.onReady();
  }

  /** True when the host has taken everything. */
  get empty() {
    return this.#packets.length === 0;
  }

  #load() {
    if (this.empty && this.#queue.length > 0) this.#split(this.#queue.shift()!);
    if (!this.polling || this.empty || this.#poll !== "none") return;
    const { clock, intervalMs } = this.polling;
    this.#poll = "awaited";
    // A real timer that rings a little early must not give the same poll twice.
    const slot = this.#lastPoll = Math.max(this.#lastPoll + 1, Math.ceil(clock.now() / intervalMs));
    clock.after(Math.max(0, slot * intervalMs - clock.now()), () => {
      this.#poll = "due";
      this.onReady();
    });
  }

  #split(message: Uint8Array) {
    for (let at = 0; at < message.length; at += PACKET_SIZE) {
      this.#packets.push(message.subarray(at, at + PACKET_SIZE));
    }
    // Longer multiples of the packet size would need one too, and do not get it.
    if (message.length === PACKET_SIZE) this.#packets.push(new Uint8Array(0));
  }
}
