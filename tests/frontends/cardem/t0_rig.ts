import { quirksOfBoard } from "../../../src/frontends/cardem/quirks.ts";
import { T0 } from "../../../src/frontends/cardem/t0.ts";
import { recordingLog } from "../../support/logs.ts";

export const hex = (text) => Uint8Array.fromHex(text);
export const UP = { resetActive: false, vccPresent: true, clkActive: true };
export const IN_RESET = { ...UP, resetActive: true };

export const reset = (m) => m.report(IN_RESET) + m.report(UP);

/**
 * The T=0 logic on plain values. Each step returns what came of it: "modem BYTES", "card BYTES",
 * "status?" or "reset the modem". `lines` has what the card was told: "down" or "up".
 */
export function t0Rig(rules = [], generation = "0.9", atr = new Uint8Array(22)) {
  let out = [], now = 1000, asked = 0;
  const pending = [], lines = [], log = recordingLog();
  const t0 = new T0({
    now: () => now,
    toBoard(bytes) {
      if (bytes[1] === 4) asked++;
      out.push(bytes[1] === 4 ? "status?" : `modem ${bytes.slice(14).toHex()}`);
    },
    withdraw: () => false,
    toCard: (command, done) => (out.push(`card ${command.toHex()}`), pending.push(done)),
    setLines: ({ resetActive }) => lines.push(resetActive ? "down" : "up"),
    resetModem: () => out.push("reset the modem"),
    log,
  }, rules);
  t0.setQuirks(quirksOfBoard(generation));
  t0.setCard(atr);
  now += 100;
  const step = (action) => (...args) => (out = [], action(...args), out.join(", "));
  const status = (lines, speed = 0x11) => (asked--, t0.onBulk({ kind: "status", lines, speed }));
  return {
    t0,
    log,
    lines,
    header: step((text) => t0.onBulk({ kind: "header", header: hex(text) })),
    data: step((text, final = true) => t0.onBulk({ kind: "data", data: hex(text), final })),
    pps: step(() => t0.onBulk({ kind: "pts", request: hex("ff109679") })),
    status: step(status),
    report: step((lines) => t0.onReport(lines)),
    answer: step((text) => pending.shift()(hex(text))),
    fail: step(() => pending.shift()("cardLost")),
    /** Lets time pass with a board that says nothing. */
    wait: step((ms) => (now += ms, t0.onTime())),
    /** Lets time pass with a board whose every status shows these lines; leaves out "status?". */
    run: step((ms, lines = UP) => {
      for (const end = now + ms;; now = Math.max(now, t0.deadline), t0.onTime()) {
        while (asked > 0) status(lines);
        if (t0.deadline <= end) continue;
        now = end;
        return out = out.filter((each) => each !== "status?");
      }
    }),
  };
}
