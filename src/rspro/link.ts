import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { within } from "../time/within.ts";
import { controlFrame, FrameReader, ID_ACK, messageFrame, PING, PONG } from "./ipa.ts";
import type { Message, Pdu } from "./messages.ts";
import { socketReader } from "./socket_reader.ts";

export const PING_INTERVAL_MS = 30_000;
export const PONG_TIMEOUT_MS = 10_000;
/** Frames that may wait for a peer that does not read. A bank's 1,024 maps fit several times. */
export const MAX_UNSENT_FRAMES = 4096;
const READ_BYTES = 2048;
const MAX_READS_PER_BATCH = 16;
const END_TIMEOUT_MS = 1000;
const CATCH_UP_MS = 10;
/** Shared, so that a flood of requests fills the queue with nothing but references. */
const PONG_FRAME = controlFrame(PONG);
const ID_ACK_FRAME = controlFrame(ID_ACK);

/** A PDU, or why a frame could not be read as one. */
export type Received = Pdu | { garbled: string };

export interface LinkOptions {
  log: Log;
  /**
   * Gets all that has arrived, up to 32 KiB. They come together so that a reaction to the first
   * cannot be mistaken for the cause of the second.
   */
  onReceive(batch: Received[]): void;
  /** The link has ended, other than by close() or end(). */
  onClose(reason: string): void;
  /** While this holds, a late PONG is excused. */
  isBusy?(): boolean;
  /** Answer ID_ACK with ID_ACK. Only the listening side may, or two peers would never stop. */
  answersIdAck?: boolean;
  pingIntervalMs?: number;
  pongTimeoutMs?: number;
}

/** One TCP connection that carries RSPRO: framing, keepalive and a bounded send queue. */
export class Link {
  readonly #conn: Deno.TcpConn;
  readonly #options: LinkOptions;
  /** The first is being written. */
  #unsent: Uint8Array[] = [];
  #flushing: Promise<void> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #pingSentAt: number | undefined;
  #open = true;

  constructor(conn: Deno.TcpConn, options: LinkOptions) {
    this.#conn = conn;
    this.#options = options;
    this.#schedulePing(0);
    this.#read().catch((error) => this.#fail(errorText(error)));
  }

  /** Sends a message; a response passes its request's `tag`. Does nothing once closed. */
  send(message: Message, tag = 0): void {
    this.#write(messageFrame(message, tag));
  }

  /** Ends the link at once, dropping what is unsent; no callback follows. */
  close(): void {
    if (!this.#open) return;
    this.#open = false;
    this.#unsent = [];
    clearTimeout(this.#timer);
    this.#conn.close();
  }

  /** Like close(), but what was sent before gets a second to leave. */
  async end(): Promise<void> {
    if (!this.#open) return;
    this.#open = false;
    clearTimeout(this.#timer);
    await within(END_TIMEOUT_MS, this.#flushing);
    this.#conn.close();
  }

  #fail(reason: string): void {
    if (!this.#open) return;
    this.close();
    this.#options.onClose(reason);
  }

  async #read(): Promise<void> {
    this.#conn.setNoDelay(true);
    const buffer = new Uint8Array(READ_BYTES);
    const read = socketReader(this.#conn, buffer);
    const reader = new FrameReader();
    let batch: Received[] = [], reads = 0;
    let begun: ReturnType<typeof read> | undefined;
    while (this.#open) {
      const length = await (begun ?? read());
      if (!length) return this.#fail("the peer closed the connection");
      for (const frame of reader.push(buffer, length)) {
        if (frame.kind === "pdu") batch.push(frame.pdu);
        else if (frame.kind === "garbled") batch.push({ garbled: frame.reason });
        else if (frame.kind === "control") this.#onControl(frame.type);
        else this.#options.log.notice(`Ignoring a frame on IPA stream ${frame.stream}: not RSPRO`);
      }
      begun = length === READ_BYTES && this.#open ? read() : undefined;
      if (begun && await this.#bringsMore(begun) && ++reads < MAX_READS_PER_BATCH) continue;
      if (this.#open && batch.length > 0) this.#options.onReceive(batch);
      batch = [];
      reads = 0;
    }
  }

  /**
   * Whether the read behind a full one has data already. It pauses even so: in a flood every read is
   * ready at once, and writes, timers and the log would never get a turn.
   */
  async #bringsMore(read: Promise<number | null>): Promise<boolean> {
    let more = false;
    read.then((length) => more = Boolean(length), () => {});
    await new Promise((resolve) => setTimeout(resolve));
    await within(CATCH_UP_MS, this.#flushing);
    return more;
  }

  #write(frame: Uint8Array): void {
    if (!this.#open) return;
    const waiting = this.#unsent.length;
    if (waiting < MAX_UNSENT_FRAMES) this.#unsent.push(frame);
    // The sender may be half-way through something, so it hears of the loss afterwards.
    else queueMicrotask(() => this.#fail("the peer does not read what we send"));
    if (waiting === 0) this.#flushing = this.#flush();
  }

  // A call for each frame: Osmocom's bankd drops a link whose frame arrives in pieces.
  async #flush(): Promise<void> {
    try {
      while (this.#unsent.length > 0) {
        const frame = this.#unsent[0];
        const written = await this.#conn.write(frame);
        if (written === frame.length) this.#unsent.shift();
        else if (this.#unsent.length > 0) this.#unsent[0] = frame.subarray(written);
      }
    } catch (error) {
      this.#fail(errorText(error));
    }
  }

  #onControl(type: number): void {
    if (type === PING) this.#write(PONG_FRAME);
    else if (type === ID_ACK && this.#options.answersIdAck) this.#write(ID_ACK_FRAME);
    else if (type === PONG && this.#pingSentAt !== undefined && this.#open) {
      this.#schedulePing(performance.now() - this.#pingSentAt);
    }
  }

  #schedulePing(elapsedMs: number): void {
    clearTimeout(this.#timer);
    this.#pingSentAt = undefined;
    this.#timer = setTimeout(() => {
      this.#pingSentAt = performance.now();
      this.#ping();
    }, Math.max(0, (this.#options.pingIntervalMs ?? PING_INTERVAL_MS) - elapsedMs));
  }

  #ping(): void {
    const timeoutMs = this.#options.pongTimeoutMs ?? PONG_TIMEOUT_MS;
    this.#timer = setTimeout(() => {
      // A busy peer may have passed the PING over for good, so it gets another.
      if (this.#options.isBusy?.()) this.#ping();
      else this.#fail(`no answer to a keepalive PING in ${timeoutMs / 1000} s`);
    }, timeoutMs);
    this.#write(controlFrame(PING));
  }
}
