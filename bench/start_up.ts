// One timed start-up of a virtual modem: what modem_start.ts and packet_delay.ts share.

import { parseTrace, type Trace } from "../tests/support/trace.ts";
import { answeredBy, TraceCard } from "../tests/support/trace_card.ts";
import { sleep } from "../tests/support/wait.ts";
import { THEIRS, timed } from "./rig.ts";

export const CARD_MS = 5;
const MODEM_MS = 4;
/** A reset right behind an answer makes our client hold the next header, in case that is left over. */
const IDLE_MS = 100;
/** At this round trip, every start-up is held against our own without read-ahead. */
export const FAST_LINK_MS = 1;
export const FAST_LINK_LIMIT = 1.1;

/** The limits are for a real modem's start-up. The made-up one has far more commands that must wait. */
export const HAS_LIMITS = Boolean(Deno.env.get("TRACE"));
export const TRACE_PATH = Deno.env.get("TRACE") || "tests/data/startup.txt";
export const BASELINE_NAME = THEIRS ? "C client" : "no read-ahead";

export const readTrace = (path: string, hasResets = false) =>
  parseTrace(Deno.readTextFileSync(path), hasResets);

/**
 * Powers the modem up and plays the trace, checking each response against what a card with the files
 * of `files` gives directly. Returns the seconds, without the `resetMs` that each reset is allowed.
 */
export async function startUp(modem, trace: Trace, files: Trace, resetMs: number) {
  let ms = 0;
  for (const [i, step] of answeredBy(new TraceCard(files), trace).steps.entries()) {
    if (i === 0 || step.afterReset) {
      await sleep(IDLE_MS);
      modem.powerOff();
      await sleep(resetMs / 2);
      modem.powerOn();
      await sleep(resetMs / 2);
    }
    ms += await timed(async () => {
      await sleep(MODEM_MS);
      const response = await modem.exchange(step.command);
      if (response !== step.response) {
        throw new Error(`Command ${i + 1} got ${response}, not ${step.response}`);
      }
    });
  }
  return ms / 1000;
}
