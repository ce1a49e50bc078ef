import type { Log } from "../log/log.ts";
import type { Address } from "./address.ts";
import { errorText } from "../text/error_text.ts";
import { within } from "../time/clock.ts";

const RETRY_MS = 1000;
const CLOSE_TIMEOUT_MS = 1000;

type Handler = (
  request: Request,
  info: Deno.ServeHandlerInfo<Deno.NetAddr>,
) => Response | Promise<Response>;

/** An HTTP listener that outlives a shortage of descriptors, which would end Deno.serve. */
export class HttpServer implements AsyncDisposable {
  readonly address: Address;
  readonly #handler: Handler;
  readonly #log: Log;
  readonly #tls: Deno.TlsCertifiedKeyPem | undefined;
  readonly #stop = new AbortController();
  #finished: Promise<void> | undefined;
  #retry: ReturnType<typeof setTimeout> | undefined;

  /** Listens, on a free port for port 0, and for HTTPS with `tls`. Throws if it cannot. */
  constructor(address: Address, handler: Handler, log: Log, tls?: Deno.TlsCertifiedKeyPem) {
    this.#tls = tls;
    this.#handler = handler;
    this.#log = log;
    this.address = this.#listen(address);
  }

  /** Stops at once, without waiting for callers. Resolves when the port is free again. */
  async [Symbol.asyncDispose](): Promise<void> {
    clearTimeout(this.#retry);
    this.#stop.abort();
    await within(CLOSE_TIMEOUT_MS, this.#finished);
  }

  #listen({ host: hostname, port }: Address): Address {
    const options = { hostname, port, signal: this.#stop.signal, onListen(): void {} };
    const { addr, finished } = Deno.serve({ ...options, ...this.#tls }, this.#handler);
    this.#finished = finished.catch((error) => this.#recover(error));
    return { host: addr.hostname, port: addr.port };
  }

  #recover(error: unknown): void {
    if (this.#stop.signal.aborted) return;
    this.#log.error(`Cannot accept HTTP requests: ${errorText(error)}; retrying`);
    this.#retry = setTimeout(() => {
      try {
        this.#listen(this.address);
      } catch (error) {
        this.#recover(error);
      }
    }, RETRY_MS);
  }
}
