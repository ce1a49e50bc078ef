import { type Report, slotMetrics } from "../client/metrics.ts";
import type { SlotRunner } from "../client/slot_runner.ts";
import { STEERING_ACTIONS } from "../client/steering.ts";
import { metricsOpener } from "../monitor/metrics_server.ts";
import { type Opener, SideService } from "../monitor/side_service.ts";
import { type ClientKind, statusOpener } from "../monitor/status_opener.ts";
import type { Answers } from "../monitor/status_socket.ts";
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
    help: 'Answer "osmo-remsim status", "explain" and "slot" on this Unix socket',
  },
} as const satisfies OptionTable;

type MonitorValues = Values<typeof MONITOR_OPTIONS>;

/** A slot, with the frontend that adds its own part to the status. */
export interface MonitoredSlot {
  readonly slot: SlotRunner;
  status(): Report;
}

/** Opens a process's slots to its operator: through SIGUSR1, the status sockets and the metrics. */
export class Monitor implements AsyncDisposable {
  readonly #kind: ClientKind;
  readonly #slots: () => MonitoredSlot[];
  readonly #reports = (): Report[] => this.#slots().map((slot) => slot.status());
  readonly #stack = new AsyncDisposableStack();
  readonly #status = this.#stack.use(new SideService());
  readonly #metrics = this.#stack.use(new SideService());
  readonly #answers: Answers = {
    status: () => ({ version: VERSION, pid: Deno.pid, slots: this.#reports() }),
    read: ({ action, slot }) => {
      if (action !== "explain") throw new Error(`"${action}" is not a request that only reads`);
      return this.#runner(slot).explain();
    },
    ctl: ({ action, slot }) => {
      const known = STEERING_ACTIONS.find((name) => name === action);
      if (!known) throw new Error(`this client cannot "${action}"`);
      return this.#runner(slot).steering.steer(known);
    },
  };

  constructor(kind: ClientKind, slots: () => MonitoredSlot[]) {
    this.#kind = kind;
    this.#slots = slots;
    reportOnSignal(this.#reports);
  }

  /**
   * Serves what the options ask for. What cannot be opened is logged and retried, since it must not
   * keep a modem down.
   */
  async serve(values: MonitorValues): Promise<void> {
    const attempts = [
      this.#status.serve(this.#statusOpener(values)),
      this.#metrics.serve(this.#metricsOpener(values)),
    ];
    await within(FIRST_ATTEMPT_MS, Promise.all(attempts));
  }

  /** Serves what the options ask for, or throws: for a program that has no modem to keep up. */
  async serveOrFail(values: MonitorValues): Promise<void> {
    await this.#status.serveOrFail(this.#statusOpener(values));
    await this.#metrics.serveOrFail(this.#metricsOpener(values));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }

  #runner(name: string): SlotRunner {
    const found = this.#slots().find((slot) => slot.status().slot === name);
    if (!found) throw new Error(`the client has no slot ${name}`);
    return found.slot;
  }

  #statusOpener({ "status-socket": path }: MonitorValues): Opener | undefined {
    return statusOpener(this.#kind, path, this.#answers);
  }

  #metricsOpener({ metrics }: MonitorValues): Opener | undefined {
    return metrics && metricsOpener(metrics, slotMetrics(this.#reports));
  }
}
