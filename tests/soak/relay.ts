// A TCP relay whose links can be made to fail as networks do.

import { controlFrame, FrameReader, PING } from "../../src/rspro/ipa.ts";
import type { Message } from "../../src/rspro/messages.ts";
import { sleep } from "../support/wait.ts";

const PINGS = Buffer.concat(Array(16384).fill(controlFrame(PING)));

async function writeAll(conn: Deno.Conn, bytes: Uint8Array) {
  for (let at = 0; at < bytes.length;) at += await conn.write(bytes.subarray(at));
}

/** One relayed connection. Side 0 is the one that dialled. */
export class RelayedLink {
  readonly ended: Promise<unknown>;
  #state: "up" | "stalled" | "dead" | "deaf" = "up";
  #cut: { side: number; share: number } | undefined;

  constructor(private readonly conns: Deno.TcpConn[], onMessage: (message: Message) => void) {
    this.ended = Promise.all([this.#carry(0, onMessage), this.#carry(1, () => {})]);
  }

  get healthy() {
    return this.#state === "up";
  }

  /** Closes both sides after `share` (0-1) of the next frame from `side`, or after `limitMs`. */
  async cut(side: number, share: number, limitMs: number) {
    this.#cut = { side, share };
    await Promise.race([this.ended, sleep(limitMs)]);
    this.#close();
  }

  /** Carries nothing for a while, and then all that it has held. */
  async stall(ms: number) {
    this.#state = "stalled";
    await sleep(ms);
    if (this.#state === "stalled") this.#state = "up";
  }

  /** Never carries anything again, not even a close: each side must find out by itself. */
  die() {
    this.#state = "dead";
  }

  /** Stops reading, and sends PINGs to `side` until it hangs up or `limitMs` have passed. */
  async flood(side: number, limitMs: number) {
    this.#state = "deaf";
    const flooding = async () => {
      for (;; await sleep(20)) await writeAll(this.conns[side], PINGS);
    };
    await Promise.race([flooding().catch(() => {}), sleep(limitMs)]);
    this.#close();
  }

  #close(conns = this.conns) {
    if (this.#state !== "dead" || conns.length > 1) this.#state = "up";
    for (const conn of conns) conn[Symbol.dispose]();
  }

  async #carry(side: number, onMessage: (message: Message) => void) {
    const [from, to] = [this.conns[side], this.conns[1 - side]];
    const buffer = new Uint8Array(4096);
    const frames = new FrameReader();
    for (let length; (length = await from.read(buffer).catch(() => null)) !== null;) {
      for (const frame of frames.push(buffer, length)) {
        if (frame.kind === "pdu") onMessage(frame.pdu.msg);
        else if (frame.kind !== "control") throw new Error(`A ${frame.kind} frame was sent`);
      }
      while (this.#state === "stalled" || this.#state === "deaf") await sleep(20);
      if (this.#state === "dead") continue;
      const cut = this.#cut?.side === side ? this.#cut : undefined;
      if (cut) length = 1 + Math.floor(cut.share * (length - 2));
      await writeAll(to, buffer.subarray(0, length)).catch(() => {});
      if (cut) break;
    }
    this.#close(this.#state === "dead" ? [from] : this.conns);
  }
}

export class Relay {
  /** Those with a side still open. */
  readonly links = new Set<RelayedLink>();
  readonly #listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  readonly port = this.#listener.addr.port;

  /** `onMessage` sees all that the dialling sides send, whether it gets through or not. */
  constructor(target: Deno.ConnectOptions, onMessage: (message: Message) => void = () => {}) {
    (async () => {
      for await (const near of this.#listener) {
        Deno.connect(target).then(async (far) => {
          for (const conn of [near, far]) conn.setNoDelay(true);
          const link = new RelayedLink([near, far], onMessage);
          this.links.add(link);
          await link.ended;
          this.links.delete(link);
        }, () => near.close());
      }
    })();
  }
}
