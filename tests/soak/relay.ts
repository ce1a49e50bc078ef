// A relay whose links can be made to fail as networks do. It ends TLS on both sides, with the
// peers' own identities, so that it can read what encrypted links carry too.

import { writeAll } from "../../src/files/write_all.ts";
import { parseNetwork } from "../../src/net/network.ts";
import { tcp } from "../../src/net/tcp.ts";
import { readIdentity } from "../../src/net/tls/identity.ts";
import { TlsTransport } from "../../src/net/tls/tls_transport.ts";
import type { Connection } from "../../src/net/transport.ts";
import { controlFrame, FrameReader, PING } from "../../src/rspro/ipa.ts";
import { recordingLog } from "../support/logs.ts";
import { sleep } from "../support/wait.ts";

const PINGS = Buffer.concat(Array(16384).fill(controlFrame(PING)));

/** Given a link's greeting, returns what sees its messages, whether they get through or not. */
type Watch = (hello) => { onMessage(message): void; onEnd(): void } | undefined;

/** One relayed connection. Side 0 is the one that dialled. */
export class RelayedLink {
  readonly ended: Promise<unknown>;
  #state: "up" | "stalled" | "dead" | "deaf" = "up";
  #cut: { side: number; share: number } | undefined;
  #watcher: ReturnType<Watch>;

  constructor(private readonly conns: Connection[], private readonly watch: Watch) {
    this.ended = Promise.all([this.#carry(0).then(() => this.#watcher?.onEnd()), this.#carry(1)]);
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
    for (const conn of conns) conn.close();
  }

  async #carry(side: number) {
    const [from, to] = [this.conns[side], this.conns[1 - side]];
    const buffer = new Uint8Array(4096);
    const frames = new FrameReader();
    for (let length; (length = await from.read(buffer).catch(() => 0)) > 0;) {
      for (const frame of frames.push(buffer, length)) {
        if (frame.kind === "pdu") {
          this.#watcher ??= this.watch(frame.pdu.msg);
          this.#watcher?.onMessage(frame.pdu.msg);
        } else if (frame.kind !== "control") throw new Error(`A ${frame.kind} frame was sent`);
      }
      while (this.#state === "stalled" || this.#state === "deaf") await sleep(20);
      if (this.#state === "dead") continue;
      const cut = this.#cut?.side === side ? this.#cut : undefined;
      if (cut) length = 1 + Math.floor(cut.share * (length - 2));
      await writeAll(to, buffer.slice(0, length)).catch(() => {});
      if (cut) break;
    }
    this.#close(this.#state === "dead" ? [from] : this.conns);
  }
}

export class Relay {
  /** Those with a side still open. */
  readonly links = new Set<RelayedLink>();
  readonly port: number;
  #isDown = false;

  /** It stands in for `peerName` at `target`. The identities are in the directory `keys`. */
  constructor(readonly target, peerName: string, keys: string, watch: Watch = () => undefined) {
    const as = (name: string) =>
      new TlsTransport(readIdentity(`${keys}/${name}.pem`, name), [parseNetwork("127.0.0.0/8")]);
    const onConnection = (near: Connection) => {
      const transport = near.credential ? as(near.credential.names[0]) : tcp;
      transport.dial(target, { peerName, signal: AbortSignal.timeout(30_000) }).then(
        async (far) => {
          const link = new RelayedLink([near, far], watch);
          if (this.#isDown) link.die();
          this.links.add(link);
          await link.ended;
          this.links.delete(link);
        },
        () => near.close(),
      );
    };
    const options = { log: recordingLog(), onConnection };
    this.port = as(peerName).listen({ host: "127.0.0.1", port: 0 }, options).address.port;
  }

  /** Every link dies, and so does each that is made in the next `ms`. */
  async blackOut(ms: number) {
    this.#isDown = true;
    for (const link of this.links) link.die();
    await sleep(ms);
    this.#isDown = false;
  }
}
