// A Transport in simulated time. Like TCP it keeps bytes in order and never alters them; all else
// can go wrong.

import type { World } from "./world.ts";

/** One end of a connection. */
export class End {
  readonly remote = { host: "127.0.0.1", port: 1 };
  other: End;
  /** What this end writes no longer arrives, not even its close. */
  muted = false;
  /** After this many more bytes from this end, the connection is cut. */
  bytesToCut = Infinity;
  closed = false;
  readonly #route: Route;
  readonly #pipe;
  #inbox: number[] = [];
  #ended = false;
  #wake = () => {};

  constructor(route: Route) {
    this.#route = route;
    this.#pipe = route.world.pipe();
  }

  async read(buffer: Uint8Array) {
    while (this.#inbox.length === 0 && !this.#ended) {
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
    const bytes = this.#inbox.splice(0, buffer.length);
    buffer.set(bytes);
    return bytes.length;
  }

  write(bytes: Uint8Array) {
    if (this.closed) return Promise.reject(new Error("Broken pipe"));
    const { world, splits } = this.#route;
    const rest = [...bytes.subarray(0, Math.max(0, this.bytesToCut))];
    const first = splits && world.fault(0.1) ? rest.splice(0, world.random(rest.length)) : [];
    for (const part of [first, rest]) {
      if (part.length > 0) this.#send(() => this.other.#receive(part));
    }
    this.bytesToCut -= bytes.length;
    if (this.bytesToCut < 0) this.#send(() => [this, this.other].forEach((end) => end.cutOff()));
    return Promise.resolve(bytes.length);
  }

  close() {
    if (this.closed) return;
    this.closed = true;
    this.#inbox = [];
    this.cutOff();
    this.#send(() => this.other.cutOff());
  }

  /** This end finds the connection closed. The other is not told. */
  cutOff() {
    this.#ended = true;
    this.#wake();
  }

  #receive(bytes: number[]) {
    if (this.#ended) return;
    this.#inbox.push(...bytes);
    this.#wake();
  }

  #send(arrive: () => void) {
    if (!this.muted) this.#pipe(this.#route.delay(), arrive);
  }
}

/** The way to one port. */
export class Route {
  /** One way, at most. */
  latencyMs = 1;
  /** Whether a write may arrive in two pieces. */
  splits = false;
  /** Until then, what is sent is held back and arrives afterwards. */
  heldUntil = 0;
  /** Until then, a dial fails or hangs. */
  outage = { until: 0, hangs: false };
  /** The ends that dialled, oldest first. */
  readonly dialled: End[] = [];
  /** Whom the last dial asked for. */
  peerName: string | undefined;
  onDial = (_near: End) => {};
  accept: ((end: End) => void) | undefined;

  constructor(readonly world: World) {}

  /** The ends that dialled and are not closed. */
  get open() {
    return this.dialled.filter(({ closed }) => !closed);
  }

  delay() {
    const { world, latencyMs } = this;
    return Math.max(0, this.heldUntil - world.now) + latencyMs / 2 + world.random(latencyMs / 2);
  }

  async dial(signal: AbortSignal) {
    const { world } = this;
    const isOut = world.now < this.outage.until;
    if (isOut && this.outage.hangs) {
      await new Promise((resolve) => signal.addEventListener("abort", resolve));
    }
    await world.sleep(this.latencyMs + world.random(this.latencyMs));
    if (isOut || !this.accept) throw new Error("Connection refused");
    const [near, far] = [new End(this), new End(this)];
    [near.other, far.other] = [far, near];
    this.dialled.push(near);
    this.onDial(near);
    this.accept(far);
    return near;
  }
}

export class Network {
  readonly encrypted = false;
  readonly #routes = new Map<number, Route>();

  constructor(readonly world: World) {}

  route(port: number) {
    if (!this.#routes.has(port)) this.#routes.set(port, new Route(this.world));
    return this.#routes.get(port);
  }

  dial({ port }, { signal, peerName }) {
    this.route(port).peerName = peerName;
    return this.route(port).dial(signal);
  }

  listen(address, { onConnection }) {
    const route = this.route(address.port);
    route.accept = onConnection;
    return { address, close: () => route.accept = undefined };
  }
}
