// Replays a trace through the built USB and shell clients, and checks every byte on both sides:
//
//     make test-setup
//     deno run --allow-all tests/replay.ts tests/data/startup.txt

import { parseTrace, replayShell, replayUsb } from "./support/trace.ts";

if (Deno.args.length !== 1) {
  console.error("Usage: replay.ts TRACE");
  Deno.exit(2);
}

let stage = Deno.args[0];
try {
  const trace = parseTrace(await Deno.readTextFile(Deno.args[0]));
  for (
    const [name, replay] of [["USB client", replayUsb], ["Shell client", replayShell]] as const
  ) {
    stage = name;
    await replay(trace);
    console.log(`${name}: all ${trace.steps.length} commands and responses match`);
  }
} catch (error) {
  console.error(`${stage}: ${(error as Error).message}`);
  Deno.exit(1);
}
