import type { Command } from "./options.ts";

/** A subcommand, whose code is loaded only when it is called. */
export interface CommandEntry {
  summary: string;
  /** The Osmocom program that the executable becomes when started under this name. */
  program?: string;
  load(): Promise<{ command: Command }>;
}

export const COMMANDS: Record<string, CommandEntry> = {
  "client-st2": {
    summary: "Connect a modem on a card-emulation board to a remote SIM",
    program: "osmo-remsim-client-st2",
    load: () => import("./client_st2.ts"),
  },
  "client-shell": {
    summary: "Send typed commands to a remote SIM",
    program: "osmo-remsim-client-shell",
    load: () => import("./client_shell.ts"),
  },
};
