// One reset, aimed at one command of a modem behind the real emulator, in simulated time.

import { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { CarefulModem } from "./careful_modem.ts";
import { emulatedSlot, simulatedBoard } from "./usb.ts";
import type { World } from "./world.ts";

export const LONG_ATR = "3b9f96801fc78031a073be21136743200718000001a5";
const COMMANDS_AFTER = 6;

/** What a trial does unless it is told otherwise. */
const PLAIN = {
  version: "0.9",
  atr: LONG_ATR,
  pps: false,
  hasResetLine: true,
  /** Which of the modem's commands is aimed at, from 0, and of which kind it is. */
  target: 3,
  aimed: "read",
  /** From the start of that command's header to the reset. */
  offsetMs: 0,
  /** If set, the reset comes this long after that command's answer instead. */
  afterAnswerMs: undefined as number | undefined,
  reset: "warm",
  holdMs: 3,
  /** The kind of the first command after each reset; the others are reads. */
  first: "read",
  /** The modem's pause before each command after the reset. */
  pauseMs: 1,
  /** The client is not scheduled for this long, from a moment close to the reset. */
  stallMs: 0,
  /** How long a transfer to the board may take. */
  outMs: 0.5,
  /** How many starts have the reset. */
  times: 1,
};

/** Each command has an answer of its own, so a mix-up shows. */
function answerOf(command: string) {
  const id = command.slice(4, 8), length = parseInt(command.slice(8, 10), 16) || 256;
  return command.length > 10 ? `91${id.slice(2)}` : `${id.repeat(length / 2)}9000`;
}

/** Runs a modem until six commands in a row are right after the reset, and tells what happened. */
export async function trial(
  world: World,
  changes: Partial<typeof PLAIN>,
  makeFirmware = (version, clock) => new FirmwareSlot(version, clock),
) {
  const plan = { ...PLAIN, ...changes }, firmware = makeFirmware(plan.version, world.clock);
  firmware.hasResetLine = plan.hasResetLine;
  firmware.onStray = () => {};
  const result = { wrong: 0, strayed: false, recovered: false, ranTwice: false };
  const ran = new Set<string>();
  let serial = 0, step = 0, streak = 0, struck = 0, isAimed = true, aimedAt;

  const modem = new CarefulModem(world.clock, firmware, {
    usesPps: () => plan.pps,
    next(isFirst) {
      if (isFirst) step = streak = 0;
      const id = (++serial).toString(16).padStart(4, "0");
      const aims = isAimed && struck < plan.times && step++ === plan.target;
      const kind = aims ? plan.aimed : isFirst ? plan.first : "read";
      const command = { read: `00b0${id}04`, long: `00b0${id}00`, write: `00d6${id}02${id}` }[kind];
      const isLast = aimedAt !== undefined && isAimed && step === plan.target + 2;
      if (isLast) return;
      const afterMs = struck === 0 ? 0.5 : plan.pauseMs;
      if (aims && plan.afterAnswerMs !== undefined) aimedAt = command;
      else if (aims) modem.later(afterMs + plan.offsetMs, strike);
      return { command, afterMs };
    },
    onAnswer(command, response) {
      const isRight = response === answerOf(command);
      streak = isRight ? streak + 1 : 0;
      if (command === aimedAt) modem.later(plan.afterAnswerMs, strike);
      if (!isRight && response !== "6f00") result.wrong++;
    },
  });
  const strike = () => {
    struck++;
    isAimed = false;
    streak = 0;
    if (plan.stallMs > 0) world.after(world.random(3), () => board.stall(plan.stallMs));
    modem.reset(plan.reset, plan.holdMs);
    result.strayed ||= plan.version === "0.7" && firmware.hasQueuedBytes;
  };
  const board = simulatedBoard(world, firmware, {
    outMs: plan.outMs,
    countResets: () => modem.resets,
    onCrossing: () => result.strayed ||= firmware.hasQueuedBytes || modem.command !== undefined,
  });
  const slot = emulatedSlot(board, plan.atr, (command, done) => {
    result.ranTwice ||= ran.has(command);
    ran.add(command);
    board.clock.after(2, () => done(answerOf(command)));
  });
  slot.onRestart = () => isAimed = true;

  await world.run(300 + world.random(16));
  if (!plan.hasResetLine) modem.reset("cold", 10);
  const isDone = () => struck > 0 && streak >= COMMANDS_AFTER + plan.target;
  await world.run(world.now + 30_000, isDone);
  result.recovered = isDone();
  const problems = slot.problems();
  await slot.emulator.close();
  return { ...result, errors: slot.errors, restarts: slot.restarts, problems };
}
