import { getLog } from "../log/log.ts";
import type { Network } from "../net/network.ts";
import { readIdentity, serialOf } from "../net/tls/identity.ts";
import { readReplacement, warnOfIdentity } from "../net/tls/identity_checks.ts";
import { TlsTransport } from "../net/tls/tls_transport.ts";
import { errorText } from "../text/error_text.ts";
import { onReloadSignal } from "./signals.ts";

/** An identity's file, and the name that it must be for. */
export interface IdentityUse {
  path: string;
  name: string;
}

const keyOf = ({ path, name }: IdentityUse): string => `${name} ${path}`;

/** The identities of a process. Slots share them, and SIGHUP reads them again. */
export class Identities {
  readonly #open = new Map<string, IdentityUse & { transport: TlsTransport }>();
  #listensForSignal = false;

  /** The transport that proves `use`. Throws if its file is no such identity. */
  transport(use: IdentityUse, plainFrom?: Network[]): TlsTransport {
    const known = this.#open.get(keyOf(use));
    if (known) return known.transport;
    const transport = new TlsTransport(readIdentity(use.path, use.name), plainFrom);
    warnOfIdentity(use.path, use.name, transport.identity);
    this.#open.set(keyOf(use), { ...use, transport });
    if (!this.#listensForSignal) onReloadSignal(() => this.#reload());
    this.#listensForSignal = true;
    return transport;
  }

  /** Opens all of `uses`, and then forgets the others. Throws if one cannot be opened. */
  keepOnly(uses: IdentityUse[]): void {
    for (const use of uses) this.transport(use);
    const wanted = new Set(uses.map(keyOf));
    for (const key of this.#open.keys()) if (!wanted.has(key)) this.#open.delete(key);
  }

  #reload(): void {
    const log = getLog("DMAIN");
    for (const { path, name, transport } of this.#open.values()) {
      try {
        const identity = readReplacement(path, name, transport.identity);
        log.info(`Read ${path} again, for new links; serial ${serialOf(identity)}`);
        transport.identity = identity;
      } catch (error) {
        log.error(`${errorText(error)}; the identity that was read before stays`);
      }
    }
  }
}
