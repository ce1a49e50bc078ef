import { getLog } from "../log/log.ts";
import type { Report } from "../monitor/metrics.ts";
import { parseAddress } from "../rspro/address.ts";
import { errorText } from "../text/error_text.ts";
import { VERSION } from "../version.ts";
import type { OptionTable, Values } from "./options.ts";
import { reportOnSignal } from "./report_on_signal.ts";
import { nonEmpty } from "./value_parsers.ts";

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

/** Shows a process's slots: in the log on SIGUSR1, on a status socket and as metrics. */
export class Monitor implements Disposable {
  readonly #reports: () => Report[];
  readonly #running = new Map<keyof typeof MONITOR_OPTIONS, { key: string; server?: Disposable }>();

  constructor(reports: () => Report[]) {
    this.#reports = reports;
    reportOnSignal(reports);
  }

  /**
   * Serves what the options ask for, keeping what already runs that way. Throws if that cannot be
   * done. A `defaultSocket` is served if no other is named, and is done without if it must be.
   */
  async serve(values: Values<typeof MONITOR_OPTIONS>, defaultSocket = false): Promise<void> {
    const { metrics, "status-socket": path } = values;
    await this.#replace("status-socket", path ?? "", async () => {
      if (!path && !defaultSocket) return undefined;
      const { prepareDefaultSocketPath, serveStatus } = await import("../monitor/status_socket.ts");
      try {
        const status = () => ({ version: VERSION, pid: Deno.pid, slots: this.#reports() });
        return await serveStatus(path ?? prepareDefaultSocketPath(), status);
      } catch (error) {
        if (path) throw error;
        getLog("DMAIN").error(errorText(error));
      }
    });
    await this.#replace("metrics", JSON.stringify(metrics ?? null), async () => {
      if (!metrics) return undefined;
      return (await import("../monitor/metrics_server.ts")).serveMetrics(metrics, this.#reports);
    });
  }

  [Symbol.dispose](): void {
    for (const { server } of this.#running.values()) server?.[Symbol.dispose]();
  }

  async #replace(
    name: keyof typeof MONITOR_OPTIONS,
    key: string,
    start: () => Promise<Disposable | undefined>,
  ): Promise<void> {
    const old = this.#running.get(name);
    if (old?.key === key) return;
    this.#running.delete(name);
    old?.server?.[Symbol.dispose]();
    this.#running.set(name, { key, server: await start() });
  }
}
