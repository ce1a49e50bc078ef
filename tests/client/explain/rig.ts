// A slot's recorder and observer on a simulated clock, fed with commands in hex.

import { explain } from "../../../src/client/explain/explanation.ts";
import { Observer } from "../../../src/client/explain/observer.ts";
import { Recorder } from "../../../src/client/recorder.ts";
import { ProblemSet } from "../../../src/problems/problem_set.ts";
import { World } from "../../simulation/world.ts";
import { recordingLog } from "../../support/logs.ts";

export const SELECT_USIM = "00a4040c07a0000000871002 9000";
export const READ_IMSI = "00b0870009 0809101000000000209000";
export const AUTHENTICATE = `0088008122${"10".repeat(34)}`;
const CARD = { atr: Uint8Array.of(0x3b, 0), key: "B1:0" };

export function observed({ isModem = true } = {}) {
  const world = new World(0), { clock } = world, log = recordingLog();
  const problems = new ProblemSet(clock, log);
  const observer = new Observer(problems.at("C0:0"), isModem);
  const recorder = new Recorder(log, clock, [], observer);
  const rig = {
    wait: (ms: number) => world.run(world.now + ms),
    log,
    observer,
    insert: (key = CARD.key) => recorder.inserted({ ...CARD, key }),
    remove: () => observer.onRemove(clock.now()),
    /** The card starts, for the first time or after a reset. */
    start() {
      observer.onLines({ vccPresent: true, clkActive: true, resetActive: false }, clock.now());
      recorder.started(CARD.atr);
    },
    /** Sends a command, and returns the function that ends it. */
    begin: (command: string) => recorder.command(Uint8Array.fromHex(command), () => {}),
    /** Runs steps such as "00a4000c023f00 9000". */
    run(...steps: string[]) {
      for (const [command, response] of steps.map((step) => step.split(" "))) {
        rig.begin(command)(Uint8Array.fromHex(response));
      }
    },
    codes: () => problems.list().map(({ code }) => code),
    explain() {
      const status = { slot: "C0:0", atr: "3b00", power: "on", problems: problems.list() };
      return explain(status, observer.observations(clock.now(), clock.now()), clock.now());
    },
    summary: () => rig.explain().summary.join("\n"),
  };
  rig.insert();
  return rig;
}
