import { VERSION } from "../version.ts";

/** A value of a metric. One that is null or undefined is left out. */
export type Sample = number | boolean | null | undefined;

/** Writes metrics in Prometheus's text format. Each name gets the prefix `remsim_`. */
export class Exposition {
  readonly #lines: string[] = [];

  constructor() {
    this.family("build_info", "The release that runs.");
    this.sample("build_info", { version: VERSION }, 1);
  }

  /** Begins a metric. By default one whose name ends in _total is a counter, and any other a gauge. */
  family(name: string, help: string, type = name.endsWith("_total") ? "counter" : "gauge"): void {
    this.#lines.push(`# HELP remsim_${name} ${help}`, `# TYPE remsim_${name} ${type}`);
  }

  sample(name: string, labels: Record<string, string>, value: Sample): void {
    if (value === null || value === undefined) return;
    const escape = (text: string): string => text.replace(/[\\"]/g, "\\$&").replace(/\n/g, "\\n");
    const pairs = Object.entries(labels).map(([key, text]) => `${key}="${escape(text)}"`).join(",");
    this.#lines.push(`remsim_${name}${pairs && `{${pairs}}`} ${+value}`);
  }

  toString(): string {
    return this.#lines.join("\n") + "\n";
  }
}
