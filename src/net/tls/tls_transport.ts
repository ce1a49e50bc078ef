import { noteFlood } from "../../runtime/collector.ts";
import { sleep, systemClock } from "../../time/clock.ts";
import type { Address } from "../address.ts";
import { isInNetwork, type Network } from "../network.ts";
import { tcp } from "../tcp.ts";
import type {
  Connection,
  DialOptions,
  Listening,
  ListenOptions,
  Transport,
  Validity,
} from "../transport.ts";
import { explain, TlsError } from "./failures.ts";
import { handshakeAsClient, handshakeAsServer } from "./handshake.ts";
import type { TlsIdentity } from "./identity.ts";
import { toPem } from "./pem.ts";
import { startsLikeTls, TLS_ONLY_ALERT } from "./records.ts";

export const HANDSHAKE_TIMEOUT_MS = 10_000;
/** Unfinished handshakes. One more pushes the oldest out, so stalled ones keep nobody away. */
export const MAX_HANDSHAKES = 1024;
/**
 * An unfinished handshake takes about 60 kB, which the C heap would keep. So when this many have
 * piled up, the memory is given back once no more than a few are left.
 */
const BURST = { from: 64, until: 8 };
/** Time for an alert or the end of our handshake to reach a refused peer before we close. */
const LINGER_MS = 100;

/** TLS 1.3 over TCP, with certificates on both sides. It never dials in the clear. */
export class TlsTransport implements Transport {
  readonly encrypted = true;
  #identity: TlsIdentity;
  #ownChain: string;
  #fallback: TlsTransport | undefined;
  readonly #watchers = new Set<() => void>();
  readonly #plainFrom: readonly Network[];

  /** Peers in the networks `plainFrom` may also connect without TLS. */
  constructor(identity: TlsIdentity, plainFrom: readonly Network[] = []) {
    this.#identity = identity;
    this.#ownChain = toPem(identity.chain);
    this.#plainFrom = plainFrom;
  }

  get identity(): TlsIdentity {
    return this.#identity;
  }

  /** Links that are up keep the identity that they began with. */
  set identity(identity: TlsIdentity) {
    const ownChain = toPem(identity.chain);
    if (ownChain === this.#fallback?.ownChain) this.dropFallback();
    else if (ownChain !== this.#ownChain) this.#fallback ??= new TlsTransport(this.#identity);
    this.#identity = identity;
    this.#ownChain = ownChain;
    for (const watcher of [...this.#watchers]) watcher();
  }

  get ownChain(): string {
    return this.#ownChain;
  }

  get fallback(): Transport | undefined {
    return this.#fallback;
  }

  dropFallback(): void {
    this.#fallback = undefined;
  }

  get validity(): Validity {
    const [ownEndsAt, ...above] = this.#identity.chain.map((each) => each.validToDate.getTime());
    return { ownEndsAt, authorityEndsAt: Math.min(...above) };
  }

  watchIdentity(watcher: () => void): Disposable {
    this.#watchers.add(watcher);
    return { [Symbol.dispose]: () => this.#watchers.delete(watcher) };
  }

  async dial(address: Address, options: DialOptions): Promise<Connection> {
    const below = await tcp.dial(address, options);
    const close = (): void => below.close();
    options.signal.addEventListener("abort", close);
    try {
      options.signal.throwIfAborted();
      options.onHandshake?.();
      return await handshakeAsClient(below, this.identity, options.peerName);
    } catch (error) {
      sleep(LINGER_MS).then(close);
      throw explain(error);
    } finally {
      options.signal.removeEventListener("abort", close);
    }
  }

  listen(address: Address, { log, onConnection, onRefusal }: ListenOptions): Listening {
    /** Oldest first, each with the function that gives it up. */
    const unfinished = new Map<Connection, (error: TlsError) => void>();
    let open = true, inBurst = false;
    const watchBurst = (): void => {
      if (unfinished.size >= BURST.from) inBurst = true;
      else if (inBurst && unfinished.size <= BURST.until) {
        inBurst = false;
        noteFlood();
      }
    };

    const admit = async (below: Connection): Promise<void> => {
      if (unfinished.size >= MAX_HANDSHAKES) {
        const [[oldest, giveUp]] = unfinished;
        unfinished.delete(oldest);
        giveUp(new TlsError("crowded"));
      }
      const { promise: givenUp, reject } = Promise.withResolvers<never>();
      unfinished.set(below, reject);
      const timer = systemClock.after(HANDSHAKE_TIMEOUT_MS, () => reject(new TlsError("slow")));
      const securing = this.#secure(below);
      const connection = await Promise.race([securing, givenUp]).catch(async (error) => {
        const refusal = explain(error);
        if (open) onRefusal?.(below.remote, refusal);
        if (refusal.failure !== "crowded") await sleep(LINGER_MS);
        return undefined;
      });
      timer.cancel();
      watchBurst();
      unfinished.delete(below);
      if (connection && open) return onConnection(connection);
      below.close();
      // A handshake that succeeds after it was given up holds memory too.
      securing.then((late) => late?.close(), () => {});
    };

    const listening = tcp.listen(address, { log, onConnection: admit });
    return {
      address: listening.address,
      close(): void {
        open = false;
        listening.close();
        for (const below of unfinished.keys()) below.close();
      },
    };
  }

  /** The first bytes show whether the peer speaks TLS. Undefined if it leaves without a word. */
  async #secure(below: Connection): Promise<Connection | undefined> {
    const buffer = new Uint8Array(2);
    const first = buffer.subarray(0, await below.read(buffer).catch(() => 0));
    if (first.length === 0) return undefined;
    const whole = unread(below, first);
    if (startsLikeTls(first)) return await handshakeAsServer(whole, this.identity);
    if (this.#plainFrom.some((network) => isInNetwork(below.remote.host, network))) return whole;
    await below.write(TLS_ONLY_ALERT);
    throw new TlsError("plain");
  }
}

/** `connection` as it was before `bytes` were read from it. */
function unread(connection: Connection, bytes: Uint8Array): Connection {
  let pending: Uint8Array | undefined = bytes;
  return {
    ...connection,
    read(buffer): Promise<number> {
      if (!pending) return connection.read(buffer);
      buffer.set(pending);
      pending = undefined;
      return Promise.resolve(bytes.length);
    },
  };
}
