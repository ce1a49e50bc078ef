import { type CommandEntry, COMMANDS } from "../src/cli/commands.ts";
import type { Command } from "../src/cli/options/options.ts";

/** A subcommand with its option table. */
export interface LoadedCommand extends CommandEntry {
  name: string;
  command: Command;
}

/** Every subcommand, in the order of the help. */
export function loadCommands(): Promise<LoadedCommand[]> {
  return Promise.all(
    Object.entries(COMMANDS).map(async ([name, entry]) => ({
      ...entry,
      name,
      command: (await entry.load()).command,
    })),
  );
}
