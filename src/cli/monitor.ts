import { getLog } from "../log/log.ts";
import { type Report, slotMetrics } from "../monitor/metrics.ts";
import type { Status } from "../monitor/status_socket.ts";
import { parseAddress } from "../net/address.ts";
import { errorText } from "../text/error_text.ts";
import { VERSION } from "../version.ts";
import type { OptionTable, Values } from "./options/options.ts";
import { reportOnSignal } from "./report_on_signal.ts";
import { nonEmpty } from "./options/value_parsers.ts";

/** The options for watching a client from outside. */
export const MONITOR_OPTIONS = {
  "metrics": {
    value: "HOST:PORT",
    parse: (text: string) => parseAddress(text),
    help: "Serve Prometheus metrics at /metrics, and /healthz",
  },
  "status-socket": {
    value: "PATH",
    parse: nonEmpty,
    help: 'Answer "osmo-remsim status" on this Unix socket',
  },
} as const satisfies OptionTable;

type Server = Disposable | AsyncDisposable | undefined;

/** A server that runs, with the setting that it was started for and the way to start it again. */
interface Service {
  setting: string;
  start(): Promise<Server>;
  stack: AsyncDisposableStack;
}

/** Shows a process's slots: in the log on SIGUSR1, on a status socket and as metrics. */
export class Monitor implements AsyncDisposable {
  readonly #reports: () => Report[];
  readonly #services = new Map<keyof typeof MONITOR_OPTIONS, Service>();

  constructor(reports: () => Report[]) {
    this.#reports = reports;
    reportOnSignal(reports);
  }

  /**
   * Serves what the options ask for. What cannot be changed stays as it was, and this throws. A
   * `defaultSocket` is served if no other is named, and is done without if it must be.
   */
  async serve(values: Values<typeof MONITOR_OPTIONS>, defaultSocket = false): Promise<void> {
    const { metrics, "status-socket": path } = values;
    const results = await Promise.allSettled([
      this.#replace("status-socket", path ?? "", () => this.#startStatus(path, defaultSocket)),
      this.#replace("metrics", JSON.stringify(metrics ?? null), async () => {
        if (!metrics) return undefined;
        return (await import("../monitor/metrics_server.ts")).serveMetrics(
          metrics,
          slotMetrics(this.#reports),
        );
      }),
    ]);
    const errors = results.flatMap((result) => "reason" in result ? errorText(result.reason) : []);
    if (errors.length > 0) throw new Error(errors.join("; "));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const { stack } of this.#services.values()) await stack.disposeAsync();
  }

  async #startStatus(path: string | undefined, defaultSocket: boolean): Promise<Server> {
    if (!path && !defaultSocket) return undefined;
    const { prepareDefaultSocketPath, serveStatus } = await import("../monitor/status_socket.ts");
    const status = (): Status => ({ version: VERSION, pid: Deno.pid, slots: this.#reports() });
    try {
      return await serveStatus(path ?? prepareDefaultSocketPath(), status);
    } catch (error) {
      if (path) throw error;
      getLog("DMAIN").error(errorText(error));
    }
  }

  // The old one goes first, since the new one may want the same port.
  async #replace(
    name: keyof typeof MONITOR_OPTIONS,
    setting: string,
    start: Service["start"],
  ): Promise<void> {
    const old = this.#services.get(name);
    if (old?.setting === setting) return;
    this.#services.delete(name);
    await old?.stack.disposeAsync();
    try {
      const stack = new AsyncDisposableStack();
      stack.use(await start());
      this.#services.set(name, { setting, start, stack });
    } catch (error) {
      if (old) await this.#replace(name, old.setting, old.start);
      throw error;
    }
  }
}
