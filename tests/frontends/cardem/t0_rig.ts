import { Directions } from "../../../src/frontends/cardem/directions.ts";
import { quirksOfBoard } from "../../../src/frontends/cardem/quirks.ts";
import { T0 } from "../../../src/frontends/cardem/t0.ts";
import { ProblemSet } from "../../../src/problems/problem_set.ts";
import { recordingLog } from "../../support/logs.ts";

const STATUS = 4;

export const hex = (text) => Uint8Array.fromHex(text);
export const UP = { resetActive: false, vccPresent: true, clkActive: true };
export const IN_RESET = { ...UP, resetActive: true };

export const reset = (m) => m.report(IN_RESET) + m.report(UP);

/**
 * The T=0 logic on plain values. Each step returns what came of it: "modem BYTES", "card BYTES",
 * "status?" or "reset the modem". `lines` has what the card was told: "down" or "up". The probe behind
 * bytes for the modem is answered at once, with the lines up; a reset within 3 ms is still suspect.
 */
export function t0Rig(rules = [], generation = "0.9", atr = new Uint8Array(22)) {
  let out = [], now = 1000, asked = 0, probes = 0, speed = 0x11;
  const pending = [], lines = [], log = recordingLog();
  const problems = new ProblemSet({ now: () => now, after: () => ({ cancel() {} }) }, log);
  const t0 = new T0({
    now: () => now,
    toBoard(transfer) {
      for (let at = 0, end; at < transfer.length; at = end) {
        end = at + (transfer[at + 6] | transfer[at + 7] << 8);
        if (transfer[at + 1] !== STATUS) out.push(`modem ${transfer.slice(at + 14, end).toHex()}`);
        else if (at > 0) probes++;
        else out.push("status?"), asked++;
      }
    },
    flushSoon() {},
    countError: log.error,
    problems: problems.at("C0:0"),
    toCard: (command, done) => (out.push(`card ${command.toHex()}`), pending.push(done)),
    setLines: ({ resetActive }) => lines.push(resetActive ? "down" : "up"),
    restartModem: () => out.push("reset the modem"),
    log,
  }, new Directions(rules, log));
  t0.setQuirks(quirksOfBoard(generation));
  t0.setCard(atr);
  now += 100;
  const flush = () => {
    for (t0.flush(); probes > 0; probes--) t0.onBulk({ kind: "status", lines: UP, speed });
  };
  const step = (action) => (...args) => (out = [], action(...args), flush(), out.join(", "));
  const status = (lines, shown = 0x11) => {
    asked--;
    t0.onBulk({ kind: "status", lines, speed: speed = shown });
    flush();
  };
  return {
    t0,
    log,
    lines,
    header: step((text) => t0.onBulk({ kind: "header", header: hex(text) })),
    data: step((text, final = true) => t0.onBulk({ kind: "data", data: hex(text), final })),
    pps: step(() => (speed = 0x96, t0.onBulk({ kind: "pts", request: hex("ff109679") }))),
    status: step(status),
    report: step((lines) => (speed = 0x11, t0.onReport(lines))),
    answer: step((text) => pending.shift()(hex(text))),
    fail: step(() => pending.shift()("cardLost")),
    /** Lets time pass in which the process does not run. */
    stall: (ms) => void (now += ms),
    /** Lets time pass with a board that says nothing. */
    wait: step((ms) => (now += ms, t0.onTime(now))),
    /** Lets time pass with a board whose every status shows these lines; leaves out "status?". */
    run: step((ms, lines = UP) => {
      for (const end = now + ms;; now = Math.max(now, t0.deadline), t0.onTime(now), flush()) {
        while (asked > 0) status(lines);
        if (t0.deadline <= end) continue;
        now = end;
        return out = out.filter((each) => each !== "status?");
      }
    }),
  };
}
