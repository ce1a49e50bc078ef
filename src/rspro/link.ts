import type { Log } from "../log/log.ts";
import type { Connection } from "../net/transport.ts";
import { TlsError, type TlsFailure } from "../net/tls/failures.ts";
import { startsLikeTls } from "../net/tls/records.ts";
import { errorText } from "../text/error_text.ts";
import { sleep, within } from "../time/clock.ts";
import { controlFrame, FrameReader, ID_ACK, messageFrame, PING, PONG } from "./ipa.ts";
import { Keepalive, type KeepaliveOptions } from "./keepalive.ts";
import type { Message, Pdu } from "./messages.ts";

/** Frames that may wait for a peer that does not read. A bank's 1,024 maps fit several times. */
export const MAX_UNSENT_FRAMES = 4096;
const READ_BYTES = 2048;
const MAX_READS_PER_BATCH = 16;
/** 256 KiB without a pause, which no peer sends in its ordinary work. */
const FLOOD_READS = 128;
const END_TIMEOUT_MS = 1000;
const CATCH_UP_MS = 10;
/** These frames are shared, so that a flood of requests fills the queue with nothing but references. */
const PONG_FRAME = controlFrame(PONG);
const ID_ACK_FRAME = controlFrame(ID_ACK);
/** Plain RSPRO that is long enough for a TLS peer to read a record header, and reject it. */
const NOT_TLS = Uint8Array.of(...PONG_FRAME, ...PONG_FRAME);

/** A PDU, or why a frame could not be read as one. */
export type Received = Pdu | { garbled: string };

export interface LinkOptions extends KeepaliveOptions {
  log: Log;
  /**
   * Gets all that has arrived, up to 32 KiB, in one call. If a doubled answer came alone, the next
   * command might have left by then, and the copy would pass for that command's answer.
   */
  onReceive(batch: Received[]): void;
  /** The link has ended, other than by close() or end(). `tlsFailure` is set if TLS is the cause. */
  onClose(reason: string, tlsFailure?: TlsFailure): void;
  /** Answer ID_ACK with ID_ACK. Only the listening side may, or two peers would never stop. */
  answersIdAck?: boolean;
}

/** One connection that carries RSPRO: framing, keepalive and a bounded send queue. */
export class Link {
  readonly #conn: Connection;
  readonly #options: LinkOptions;
  readonly #keepalive: Keepalive;
  /** Frames that wait to be written. The first may be half-way out. */
  #unsent: Uint8Array[] = [];
  #flushing: Promise<void> | undefined;
  #open = true;
  #sawForeign = false;

  constructor(conn: Connection, options: LinkOptions) {
    this.#conn = conn;
    this.#options = options;
    this.#keepalive = new Keepalive(
      options,
      () => this.#write(controlFrame(PING)),
      (waitedMs) => this.#fail(`no answer to a keepalive PING in ${Math.round(waitedMs) / 1000} s`),
    );
    this.#readAll();
  }

  /** Sends a message; a response passes its request's `tag`. Does nothing once closed. */
  send(message: Message, tag = 0): void {
    this.#write(messageFrame(message, tag));
  }

  acknowledge(): void {
    if (this.#open) this.#conn.acknowledge?.();
  }

  /** Sends a PING now, and resolves to whether the link lives. With no PONG in time it fails. */
  probe(timeoutMs: number): Promise<boolean> {
    return this.#open ? this.#keepalive.probe(timeoutMs) : Promise.resolve(false);
  }

  /** Ends the link at once, dropping what is unsent; no callback follows. */
  close(): void {
    if (!this.#open) return;
    this.#open = false;
    this.#unsent = [];
    this.#keepalive.stop();
    this.#conn.close();
  }

  /** Like close(), but what was sent before gets a second to leave. */
  async end(): Promise<void> {
    if (!this.#open) return;
    this.#open = false;
    this.#keepalive.stop();
    await within(END_TIMEOUT_MS, this.#flushing, this.#options.clock);
    this.#conn.close();
  }

  #fail(reason: string, tlsFailure?: TlsFailure): void {
    if (!this.#open) return;
    this.close();
    this.#options.onClose(reason, tlsFailure);
  }

  // Only reads and writes are guarded. An exception from a callback is a fault of our own, and must
  // end the process rather than pass for a lost link.
  async #readAll(): Promise<void> {
    const buffer = new Uint8Array(READ_BYTES);
    const reader = new FrameReader();
    let batch: Received[] = [], readsInRow = 0, isFirst = true;
    let begun: Promise<number> | undefined;
    while (this.#open) {
      let length: number;
      try {
        length = await (begun ?? this.#conn.read(buffer));
      } catch (error) {
        return this.#fail(errorText(error), error instanceof TlsError ? error.failure : undefined);
      }
      if (length === 0) return this.#fail("the peer closed the connection");
      if (isFirst && !this.#conn.credential && startsLikeTls(buffer.subarray(0, length))) {
        // Answer with plain RSPRO, so that the peer can log why its handshake failed.
        await this.#conn.write(NOT_TLS).catch(() => {});
        return this.#fail("it speaks TLS, and we have no --identity", "other");
      }
      isFirst = false;
      for (const frame of reader.push(buffer, length)) {
        if (frame.kind === "pdu") batch.push(frame.pdu);
        else if (frame.kind === "garbled") batch.push({ garbled: frame.reason });
        else if (frame.kind === "control") this.#onControl(frame.type);
        else this.#onForeign(frame.stream);
      }
      begun = length === READ_BYTES && this.#open ? this.#conn.read(buffer) : undefined;
      readsInRow = begun && await this.#bringsMore(begun) ? readsInRow + 1 : 0;
      if (readsInRow >= FLOOD_READS) this.#conn.noteFlood?.();
      if (readsInRow % MAX_READS_PER_BATCH !== 0) continue;
      if (this.#open && batch.length > 0) this.#options.onReceive(batch);
      batch = [];
    }
  }

  /**
   * Whether a read, begun after one that filled the buffer, has data at once. This always yields to
   * the event loop: in a flood every read is ready, and writes and timers would never get a turn.
   */
  async #bringsMore(read: Promise<number>): Promise<boolean> {
    let more = false;
    read.then((length) => more = length > 0, () => {});
    await sleep(0, this.#options.clock);
    await within(CATCH_UP_MS, this.#flushing, this.#options.clock);
    return more;
  }

  #write(frame: Uint8Array): void {
    if (!this.#open) return;
    const waiting = this.#unsent.length;
    if (waiting < MAX_UNSENT_FRAMES) this.#unsent.push(frame);
    // Failing at once would call the sender back in the middle of its own send().
    else queueMicrotask(() => this.#fail("the peer does not read what we send"));
    if (waiting === 0) this.#flushing = this.#flush();
  }

  // Each frame gets a write of its own: Osmocom's bankd drops a link whose frame arrives in pieces.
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

  /** Only the first foreign frame is logged as a notice: garbage can make a frame of every three bytes. */
  #onForeign(stream: number): void {
    const level = this.#sawForeign ? "debug" : "notice";
    this.#options.log[level](`Ignoring a frame on IPA stream ${stream}: not RSPRO`);
    this.#sawForeign = true;
  }

  #onControl(type: number): void {
    if (type === PING) this.#write(PONG_FRAME);
    else if (type === ID_ACK && this.#options.answersIdAck) this.#write(ID_ACK_FRAME);
    else if (type === PONG) this.#keepalive.onPong();
  }
}
