import { getAddresses } from "../../ffi/getaddrinfo.ts";
import { errorText } from "../text/error_text.ts";
import { isIpAddress } from "./address.ts";

/**
 * Looks host names up. Each look-up holds one of the runtime's 32 blocking threads, which USB and
 * the log need too, and a silent DNS server keeps it for many seconds. So all who ask for one name
 * share one look-up, and only a few names are looked up at once.
 */
export class Resolver {
  readonly #underWay = new Map<string, Promise<string[]>>();
  readonly #maxAtOnce: number;
  readonly #lookUp: (name: string) => Promise<string[]>;

  constructor(maxAtOnce: number, lookUp = getAddresses) {
    this.#maxAtOnce = maxAtOnce;
    this.#lookUp = lookUp;
  }

  /** The addresses of `host`, best first; an address stands for itself. Nothing is cached. */
  async resolve(host: string, signal?: AbortSignal): Promise<string[]> {
    if (isIpAddress(host)) return [host];
    while (!this.#underWay.has(host) && this.#underWay.size >= this.#maxAtOnce) {
      await Promise.race(this.#underWay.values()).catch(() => {});
      signal?.throwIfAborted();
    }
    if (!this.#underWay.has(host)) {
      this.#underWay.set(host, this.#lookUp(host).finally(() => this.#underWay.delete(host)));
    }
    try {
      return await this.#underWay.get(host)!;
    } catch (cause) {
      throw new Error(`cannot look up ${host}: ${errorText(cause)}`, { cause });
    }
  }
}

// The threads belong to the process, so these limits do. Traces have their own, so that their names
// never keep a link waiting.
export const linkResolver: Resolver = new Resolver(12);
export const traceResolver: Resolver = new Resolver(4);
