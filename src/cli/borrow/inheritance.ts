// The command of "borrow" is to inherit from our caller, but our launcher and runtime change the
// environment and the handling of signals. packaging/launcher/start.sh saves what they were, and for
// a compiled executable src/runtime/compiled.ts does.

/** The launcher sets these for our own runtime. */
const LAUNCHER_VARIABLES = [
  "DENO_DIR",
  "DENO_LOG",
  "DENO_NO_PACKAGE_JSON",
  "DENO_NO_UPDATE_CHECK",
  "OSMO_REMSIM_CALLED_AS",
];
/** The launcher keeps the caller's value of each under this prefix. */
const SAVED_PREFIX = "OSMO_REMSIM_SAVED_";
const SAVED_MASK = `${SAVED_PREFIX}SIGIGN`;

/** A command that uses Deno itself must not get our cache and settings. */
export function restoreCallersEnvironment(): void {
  Deno.env.delete(SAVED_MASK);
  if (Deno.build.standalone || !Deno.env.has("OSMO_REMSIM_CALLED_AS")) return;
  for (const name of LAUNCHER_VARIABLES) {
    const saved = Deno.env.get(SAVED_PREFIX + name);
    Deno.env.delete(SAVED_PREFIX + name);
    if (saved) Deno.env.set(name, saved);
    else Deno.env.delete(name);
  }
}

/** Whether the caller ignores SIGHUP, as under nohup(1). Ask before the environment is restored. */
export function callerIgnoresHangup(): boolean {
  // The mask is in hex, and its lowest bit stands for SIGHUP.
  return /[13579bdf]$/.test(Deno.env.get(SAVED_MASK) ?? "");
}

/** The command line for a command that is to ignore SIGHUP, which only a shell can arrange. */
export function ignoringHangup(commandLine: string[]): string[] {
  return ["/bin/sh", "-c", 'trap "" HUP; exec "$@"', "osmo-remsim borrow", ...commandLine];
}
