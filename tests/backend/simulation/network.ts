// A clock and a network for the real Server, Bankd and Slot, on simulated time.

/** Time passes only in `run`, and all promises settle between one event and the next. */
export class SimulatedClock {
  #now = 0;
  #agenda = [];

  now = () => this.#now;

  after(delayMs, action) {
    const timer = { at: this.#now + delayMs, action, cancel: () => timer.action = undefined };
    this.#agenda.splice(this.#agenda.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
    return timer;
  }

  async run(durationMs) {
    const end = this.#now + durationMs;
    await new Promise(setImmediate);
    while (this.#agenda[0]?.at <= end) {
      const { at, action } = this.#agenda.shift();
      if (!action) continue;
      this.#now = Math.max(this.#now, at);
      action();
      await new Promise(setImmediate);
    }
    this.#now = end;
  }
}

/** One end of a connection. An empty chunk stands for the end of the stream. */
class End {
  peer: End;
  #chunks = [];
  #wake = () => {};
  #arrivesAt = 0;

  constructor(readonly network: Network, readonly remote) {}

  async read(buffer) {
    while (this.#chunks.length === 0) await new Promise((resolve) => this.#wake = resolve);
    const part = this.#chunks[0].subarray(0, buffer.length);
    buffer.set(part);
    if (part.length < this.#chunks[0].length) this.#chunks[0] = this.#chunks[0].slice(part.length);
    else if (part.length > 0) this.#chunks.shift();
    return part.length;
  }

  write(bytes) {
    const { clock, latency } = this.network, chunk = bytes.slice();
    this.#arrivesAt = Math.max(this.#arrivesAt, clock.now() + latency());
    clock.after(this.#arrivesAt - clock.now(), () => this.peer.#take(chunk));
    return Promise.resolve(bytes.length);
  }

  /** Holds back all that this end writes for a while. */
  stall(durationMs) {
    this.#arrivesAt = Math.max(this.#arrivesAt, this.network.clock.now() + durationMs);
  }

  close() {
    if (!this.network.ends.delete(this)) return;
    this.#take(new Uint8Array());
    this.write(new Uint8Array());
  }

  #take(chunk) {
    this.#chunks.push(chunk);
    this.#wake();
  }
}

/** `latency` gives whole milliseconds, so that what is written in order arrives in order. */
export class Network {
  /** Those that are open. */
  readonly ends = new Set<End>();
  readonly #listeners = new Map();

  constructor(readonly clock: SimulatedClock, readonly latency: () => number) {}

  /** The transport of the programs on a host. */
  transport(host) {
    return {
      encrypted: false,
      listen: ({ port }, { onConnection }) => {
        const key = `${host}:${port}`;
        this.#listeners.set(key, onConnection);
        return { address: { host, port }, close: () => this.#listeners.delete(key) };
      },
      dial: async (address) => {
        await new Promise((resolve) => this.clock.after(this.latency(), resolve));
        const accept = this.#listeners.get(`${address.host}:${address.port}`);
        if (!accept) throw new Error("Connection refused");
        const [near, far] = [new End(this, address), new End(this, { host, port: 1 })];
        [near.peer, far.peer] = [far, near];
        this.ends.add(near).add(far);
        accept(far);
        return near;
      },
    };
  }
}
