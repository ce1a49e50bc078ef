import { type Report, slotMetrics } from "../client/metrics.ts";
import { metricsOpener } from "../monitor/metrics_server.ts";
import { type Opener, SideService } from "../monitor/side_service.ts";
import { prepareDefaultSocketPath, serveStatus, type Status } from "../monitor/status_socket.ts";
import { parseAddress } from "../net/address.ts";
import { within } from "../time/clock.ts";
import { VERSION } from "../version.ts";
import type { OptionTable, Values } from "./options/options.ts";
import { nonEmpty } from "./options/value_parsers.ts";
import { reportOnSignal } from "./report_on_signal.ts";

/** How long the slots wait for the listeners, which may be looking up a name. */
const FIRST_ATTEMPT_MS = 200;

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

type MonitorValues = Values<typeof MONITOR_OPTIONS>;

/** Shows a process's slots: in the log on SIGUSR1, on a status socket and as metrics. */
export class Monitor implements AsyncDisposable {
  readonly #reports: () => Report[];
  readonly #stack = new AsyncDisposableStack();
  readonly #status = this.#stack.use(new SideService());
  readonly #metrics = this.#stack.use(new SideService());

  constructor(reports: () => Report[]) {
    this.#reports = reports;
    reportOnSignal(reports);
  }

  /**
   * Serves what the options ask for. What cannot be opened is logged and retried, since it must not
   * keep a modem down. With `defaultSocket`, the status is served even if no socket is named.
   */
  async serve(values: MonitorValues, defaultSocket = false): Promise<void> {
    const attempts = [
      this.#status.serve(this.#statusOpener(values, defaultSocket)),
      this.#metrics.serve(this.#metricsOpener(values)),
    ];
    await within(FIRST_ATTEMPT_MS, Promise.all(attempts));
  }

  /** Serves what the options ask for, or throws: for a program that has no modem to keep up. */
  async serveOrFail(values: MonitorValues): Promise<void> {
    for (const opener of [this.#statusOpener(values, false), this.#metricsOpener(values)]) {
      this.#stack.use(await opener?.open());
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }

  #statusOpener({ "status-socket": path }: MonitorValues, byDefault: boolean): Opener | undefined {
    if (!path && !byDefault) return undefined;
    const status = (): Status => ({ version: VERSION, pid: Deno.pid, slots: this.#reports() });
    return {
      description: `the status on ${path ?? "its default socket"}`,
      open: async () => await serveStatus(path ?? prepareDefaultSocketPath(), status),
    };
  }

  #metricsOpener({ metrics }: MonitorValues): Opener | undefined {
    return metrics && metricsOpener(metrics, slotMetrics(this.#reports));
  }
}
