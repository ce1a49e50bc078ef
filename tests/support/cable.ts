// A TCP relay on loopback that stands for a network, and fails as one.

import { writeAll } from "../../src/files/write_all.ts";

/**
 * - `up` carries everything.
 * - `refusing` closes each new connection.
 * - `holding` carries nothing, and delivers it all when the network is up again.
 * - `void` swallows everything, closes included. A connection that lost something stays dead.
 */
type State = "up" | "refusing" | "holding" | "void";

export class Cable {
  /** All that was sent towards the target, and back. Set it to undefined for long runs. */
  seen: [Uint8Array[], Uint8Array[]] | undefined = [[], []];
  /** May change what goes towards the target. */
  alter = (bytes: Uint8Array) => bytes;
  /** The delay in each direction. */
  delayMs = 0;
  connections = 0;
  readonly #listener: Deno.TcpListener;
  readonly port: number;
  readonly #links = new Set<{ conns: Deno.Conn[]; dead: boolean[] }>();
  #state: State = "up";
  #changed = Promise.withResolvers<void>();

  /** `target` may be changed. Dialling 127.0.0.1 or ::1 gives the target another address to see. */
  constructor(public target: Deno.ConnectOptions, port = 0, hostname = "127.0.0.1") {
    this.#listener = Deno.listen({ hostname, port });
    this.port = this.#listener.addr.port;
    (async () => {
      for await (const near of this.#listener) this.#connect(near);
    })();
  }

  set state(state: State) {
    this.#state = state;
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }

  /** Closes every connection: both ends, or one while the other hears nothing more. */
  cut(sides = [0, 1]) {
    for (const link of this.#links) {
      link.dead = [true, true];
      for (const side of sides) link.conns[side][Symbol.dispose]();
    }
  }

  /** From now on the present connections carry nothing from `side`: 0 is the one that dialled. */
  mute(side: number) {
    for (const link of this.#links) link.dead[side] = true;
  }

  async #connect(near: Deno.TcpConn) {
    this.connections++;
    const far = this.#state === "refusing"
      ? undefined
      : await Deno.connect(this.target).catch(() => undefined);
    if (!far) return near.close();
    for (const conn of [near, far]) conn.setNoDelay(true);
    const link = { conns: [near, far], dead: [false, false] };
    this.#links.add(link);
    await Promise.all([this.#carry(link, 0), this.#carry(link, 1)]);
    this.#links.delete(link);
  }

  async #carry(link, side: number) {
    const [from, to] = [link.conns[side], link.conns[1 - side]];
    const buffer = new Uint8Array(4096);
    let delivered = Promise.resolve();
    const deliver = (action) => {
      const due = this.delayMs > 0 && new Promise((resolve) => setTimeout(resolve, this.delayMs));
      delivered = delivered.then(async () => {
        await due;
        while (this.#state === "holding") await this.#changed.promise;
        if (this.#state === "void") link.dead = [true, true];
        if (!link.dead[side]) await action();
      }).catch(() => {});
    };
    for (let length; (length = await from.read(buffer).catch(() => null)) !== null;) {
      const bytes = buffer.slice(0, length);
      this.seen?.[side].push(bytes);
      deliver(() => writeAll(to, side === 0 ? this.alter(bytes) : bytes));
    }
    from[Symbol.dispose]();
    deliver(() => to[Symbol.dispose]());
    await delivered;
  }

  [Symbol.dispose]() {
    this.#listener.close();
    this.state = "up";
    this.cut();
  }
}
