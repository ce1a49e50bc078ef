import { getAddresses } from "../../ffi/getaddrinfo.ts";
import { errorText } from "../text/error_text.ts";
import { isIpAddress } from "./address.ts";

/** Names that are remembered as failing. A configuration names far fewer. */
const MAX_FAILING = 4096;

/**
 * Looks host names up. Each look-up holds one of the runtime's 32 blocking threads, which USB and
 * the log need too, and a silent DNS server keeps it for many seconds. So all who ask for one name
 * share one look-up, and only a few names are looked up at once. Names that failed last time get
 * only half of the places, which leaves room for those that work.
 */
export class Resolver {
  readonly #underWay = new Map<string, Promise<string[]>>();
  readonly #failing = new Set<string>();
  readonly #maxAtOnce: number;
  readonly #lookUp: (name: string) => Promise<string[]>;

  constructor(maxAtOnce: number, lookUp = getAddresses) {
    this.#maxAtOnce = maxAtOnce;
    this.#lookUp = lookUp;
  }

  /** The addresses of `host`, best first; an address stands for itself. Nothing is cached. */
  async resolve(host: string, signal?: AbortSignal): Promise<string[]> {
    if (isIpAddress(host)) return [host];
    while (!this.#underWay.has(host) && !this.#hasRoomFor(host)) {
      await Promise.race(this.#underWay.values()).catch(() => {});
      signal?.throwIfAborted();
    }
    if (!this.#underWay.has(host)) {
      this.#underWay.set(host, this.#ask(host).finally(() => this.#underWay.delete(host)));
    }
    return await this.#underWay.get(host)!;
  }

  #hasRoomFor(name: string): boolean {
    return this.#underWay.size < this.#maxAtOnce / (this.#failing.has(name) ? 2 : 1);
  }

  async #ask(name: string): Promise<string[]> {
    try {
      const addresses = await this.#lookUp(name);
      this.#failing.delete(name);
      return addresses;
    } catch (cause) {
      if (this.#failing.size >= MAX_FAILING) this.#failing.clear();
      this.#failing.add(name);
      throw new Error(`cannot look up ${name}: ${errorText(cause)}`, { cause });
    }
  }
}

// The threads belong to the process, so these limits do. Traces and metrics have their own, so that
// their names never keep a link waiting.
export const linkResolver: Resolver = new Resolver(12);
export const sideResolver: Resolver = new Resolver(4);
