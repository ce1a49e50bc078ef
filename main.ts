import { dispatch } from "./src/cli/dispatch.ts";
import { tameRuntime } from "./src/runtime/runtime.ts";
import { logAlways, logsJson } from "./src/log/log.ts";
import { flushStderr, writeStderr } from "./src/log/stderr.ts";
import { errorText } from "./src/text/error_text.ts";

/** The name that we were started under. The self-unpacking file passes it on, as exec loses it. */
function calledAs(): string {
  const path = Deno.build.standalone ? process.argv0 : Deno.env.get("OSMO_REMSIM_CALLED_AS") ?? "";
  return path.slice(path.lastIndexOf("/") + 1);
}

async function exit(code: number): Promise<never> {
  await flushStderr();
  Deno.exit(code);
}

// After a fault of our own the state is unknown. Ending is safer for the card than going on.
function onFault(event: Event, fault: unknown): void {
  event.preventDefault();
  const text = `Internal error: ${errorText(fault)}`;
  if (logsJson()) logAlways("fatal", text);
  else writeStderr(`DMAIN FATAL ${text}\n`);
  exit(1);
}
addEventListener("error", (event) => onFault(event, event.error));
addEventListener("unhandledrejection", (event) => onFault(event, event.reason));

tameRuntime();
await exit(await dispatch(calledAs(), Deno.args));
