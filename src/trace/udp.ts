import type { Log } from "../log/log.ts";
import type { Address } from "../net/address.ts";
import { type Resolver, sideResolver } from "../net/resolver.ts";
import { errorText } from "../text/error_text.ts";
import { type Clock, systemClock, within } from "../time/clock.ts";
import type { Tracer } from "./gsmtap.ts";

/** Packets that may wait, as they do while a name is looked up. Later ones are dropped. */
const MAX_WAITING = 256;
/** A name is looked up again after this long. Its last address serves meanwhile. */
export const REFRESH_MS = 60_000;
/** After a failed look-up, the next one comes no sooner. */
export const RETRY_MS = 1000;
const CLOSE_TIMEOUT_MS = 500;

/** Sends GSMTAP packets over UDP, in order. A missing listener is no error. */
export class UdpTracer implements Tracer {
  readonly #target: Address;
  readonly #log: Log;
  readonly #resolver: Resolver;
  readonly #clock: Clock;
  readonly #waiting: Uint8Array[] = [];
  #ip: string | undefined;
  #lookUp: Promise<void> | undefined;
  #nextLookUpAt = -Infinity;
  #socket: { conn: Deno.DatagramConn; boundTo: string } | undefined;
  #sending: Promise<void> | undefined;
  #failing = false;
  #closed = false;

  constructor(target: Address, log: Log, resolver = sideResolver, clock = systemClock) {
    this.#target = target;
    this.#log = log;
    this.#resolver = resolver;
    this.#clock = clock;
  }

  write(packet: Uint8Array): void {
    if (this.#closed || this.#waiting.length >= MAX_WAITING) return;
    this.#waiting.push(packet);
    this.#sending ??= this.#sendAll();
  }

  async close(): Promise<void> {
    await within(CLOSE_TIMEOUT_MS, this.#sending);
    this.#closed = true;
    this.#waiting.length = 0;
    this.#socket?.conn.close();
    this.#socket = undefined;
  }

  async #sendAll(): Promise<void> {
    if (this.#clock.now() >= this.#nextLookUpAt) this.#lookUp = this.#findAddress();
    await (this.#ip ? undefined : this.#lookUp);
    for (let packet; (packet = this.#waiting.shift());) {
      if (this.#ip) await this.#send(packet, this.#ip).catch((error) => this.#fail(error));
    }
    this.#sending = undefined;
  }

  // Given a name, the socket would look it up for every packet, on a thread that all slots share.
  async #findAddress(): Promise<void> {
    this.#nextLookUpAt = Infinity;
    try {
      [this.#ip] = await this.#resolver.resolve(this.#target.host);
    } catch (error) {
      if (!this.#ip) this.#fail(error);
    }
    this.#nextLookUpAt = this.#clock.now() + (this.#ip ? REFRESH_MS : RETRY_MS);
  }

  async #send(packet: Uint8Array, ip: string): Promise<void> {
    const boundTo = ip.includes(":") ? "::" : "0.0.0.0";
    if (this.#socket?.boundTo !== boundTo) {
      const conn = Deno.listenDatagram({ transport: "udp", hostname: boundTo, port: 0 });
      this.#socket?.conn.close();
      this.#socket = { conn, boundTo };
    }
    const { port } = this.#target;
    await this.#socket.conn.send(packet, { transport: "udp", hostname: ip, port });
    this.#failing = false;
  }

  #fail(error: unknown): void {
    if (this.#failing || this.#closed) return;
    this.#failing = true;
    const { host, port } = this.#target;
    this.#log.error(`Cannot send GSMTAP to ${host} port ${port}: ${errorText(error)}`);
  }
}
