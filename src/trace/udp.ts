import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import type { Tracer } from "./gsmtap.ts";

/** Packets that may wait, as they do while a name is looked up. Later ones are dropped. */
const MAX_WAITING = 256;

/** Sends GSMTAP packets over UDP, in order. A missing listener is no error. */
export class UdpTracer implements Tracer {
  readonly #target: Deno.NetAddr;
  readonly #log: Log;
  readonly #waiting: Uint8Array[] = [];
  #socket: Deno.DatagramConn | undefined;
  #sending: Promise<void> | undefined;
  #failing = false;

  constructor({ host, port }: { host: string; port: number }, log: Log) {
    this.#target = { transport: "udp", hostname: host, port };
    this.#log = log;
  }

  write(packet: Uint8Array): void {
    if (this.#waiting.length >= MAX_WAITING) return;
    this.#waiting.push(packet);
    this.#sending ??= this.#sendAll();
  }

  async close(): Promise<void> {
    if (this.#failing) this.#waiting.length = 0;
    await this.#sending;
    this.#socket?.close();
    this.#socket = undefined;
  }

  async #sendAll(): Promise<void> {
    for (let packet; (packet = this.#waiting.shift());) {
      await this.#send(packet).then(() => this.#failing = false, (error) => {
        const { hostname, port } = this.#target;
        if (!this.#failing) {
          this.#log.error(`Cannot send GSMTAP to ${hostname} port ${port}: ${errorText(error)}`);
        }
        this.#failing = true;
      });
    }
    this.#sending = undefined;
  }

  async #send(packet: Uint8Array): Promise<void> {
    this.#socket ??= openSocket(this.#target.hostname);
    await this.#socket.send(packet, this.#target);
  }
}

/** A name may resolve to either family, and an IPv6 socket reaches both where the host has one. */
function openSocket(host: string): Deno.DatagramConn {
  const open = (hostname: string): Deno.DatagramConn =>
    Deno.listenDatagram({ transport: "udp", hostname, port: 0 });
  if (/^[\d.]+$/.test(host)) return open("0.0.0.0");
  try {
    return open("::");
  } catch {
    return open("0.0.0.0");
  }
}
