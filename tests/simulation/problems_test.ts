// A client's problems, as its server shows them: a real frontend, server and bankd, with a firmware
// model and software cards, in simulated time.

import assert from "node:assert/strict";
import { BoardError } from "../../src/frontends/cardem/board_error.ts";
import { ModemFrontend } from "../../src/frontends/cardem/frontend.ts";
import { FirmwareSlot } from "../support/usb/firmware_model.ts";
import { BANKD, CLIENT, SERVER } from "./bank.ts";
import { CarefulModem } from "./careful_modem.ts";
import { Site } from "./site.ts";
import { isTxData, simulatedBoard } from "./usb.ts";
import { forEachSeed, World } from "./world.ts";

const SELECT_USIM = "00a4040c07a0000000871002";
const START_UP = ["00a4000c023f00", SELECT_USIM, "00a4000c026f07", "00b0000009"];
const WRONG_MAC = `008800812210${"11".repeat(16)}10${"22".repeat(16)}`;
const POLL = "80f2000c00";

/** A site without faults, whose modem starts up and then polls its card. */
async function healthySite(world: World, version = "0.9", hasResetLine = true) {
  world.hostile = false;
  const site = new Site(world), firmware = new FirmwareSlot(version, world.clock);
  firmware.hasResetLine = hasResetLine;
  firmware.onStray = () => {};
  const usesPps = world.random() < 0.5;
  let step = 0, handlers;
  const rig = {
    site,
    /** What the modem sends after a reset, and whether it polls after that. */
    commands: START_UP,
    polls: true,
    answers: 0,
    isPlugged: true,
    onSend(_transfer) {},
    /** Each code that the server has ever shown. */
    seen: new Set<string>(),
    codes: () => site.server.problems.list().map(({ code }) => code),
    pass: (ms: number) => world.run(world.now + ms),
    unplug() {
      rig.isPlugged = false;
      handlers.onLost("it was unplugged");
    },
    modem: new CarefulModem(world.clock, firmware, {
      usesPps: () => usesPps,
      next(isFirst) {
        const command = rig.commands[step = isFirst ? 0 : step + 1];
        if (command) return { command, afterMs: 1 };
        if (rig.polls) return { command: POLL, afterMs: 2000 };
      },
      onAnswer: (_command, response) => rig.answers += Number(response.endsWith("9000")),
    }),
  };
  site.server.problems.watch((_change, { code }) => rig.seen.add(code));
  const board = simulatedBoard(world, firmware, { onSend: (transfer) => rig.onSend(transfer) });
  const claim = (filter, given) => {
    if (!rig.isPlugged) throw new BoardError("No board matches");
    return board.claim(filter, handlers = given);
  };
  const frontend = new ModemFrontend({ claim }, { filter: {}, cardSends: [] }, {
    server: SERVER,
    clientSlot: CLIENT,
    commandTimeoutMs: 60_000,
    transport: site.network,
    clock: world.clock,
  }, "always");
  frontend.start();
  site.map(0);
  await rig.pass(3000);
  if (!hasResetLine) rig.modem.reset("cold", 10);
  await rig.pass(3000);
  assert.ok(rig.answers >= START_UP.length, "the modem has not started");
  return Object.assign(rig, { frontend });
}

Deno.test("a healthy site has no problem while modems start, and cards and maps change", () =>
  forEachSeed(24, async (world) => {
    const rig = await healthySite(world, world.pick(["0.7", "0.8", "0.9", "master"]));
    const changes = [
      () => rig.site.map(world.pick([0, 1])),
      () => rig.site.swap(world.pick([0, 1])),
      () => rig.modem.reset(world.pick(["warm", "cold"]), 30),
      () => rig.frontend.slot.steering.steer("reset").catch(assert.fail),
    ];
    for (let count = 0; count < 12; count++) {
      world.pick(changes)();
      await rig.pass(world.random(world.pick([1000, 15_000])));
    }
    rig.answers = 0;
    await rig.pass(70_000);
    assert.deepEqual([...rig.seen], []);
    assert.ok(rig.answers > 20, "the modem has no card");
  }));

/** For each problem: what causes it, and what mends that. */
const FAULTS = {
  noBoard: [(rig) => rig.unplug(), (rig) => rig.isPlugged = true],
  bankUnreachable: [
    (rig) => {
      rig.site.network.route(BANKD.port).outage.until = Infinity;
      rig.site.map(1);
    },
    (rig) => rig.site.network.route(BANKD.port).outage.until = 0,
  ],
  modemSilent: [
    (rig) => (Object.assign(rig, { commands: [], polls: false }), rig.site.map(1)),
    (rig) => (rig.commands = START_UP, rig.modem.reset("warm", 10)),
  ],
  authFailed: [
    (rig) => {
      rig.commands = [...START_UP, WRONG_MAC, WRONG_MAC, WRONG_MAC];
      rig.modem.reset("warm", 10);
    },
    (rig) => (rig.commands = START_UP, rig.site.map(1)),
  ],
  resetLoop: [
    async (rig) => {
      rig.commands = START_UP.slice(0, 1);
      rig.site.map(1);
      for (let count = 0; count < 40; count++) {
        await rig.pass(3000);
        rig.modem.reset("warm", 10);
      }
    },
    (rig) => (rig.commands = START_UP, rig.modem.reset("warm", 10)),
  ],
  heldLocal: [
    (rig) => void rig.frontend.slot.steering.steer("local"),
    (rig) => void rig.frontend.slot.steering.steer("remote"),
  ],
  // The modem never gets as far as another command, for which it would time out and reset the card.
  outOfStep: [
    (rig) =>
      rig.onSend = (transfer) => {
        if (!isTxData(transfer)) return;
        Object.assign(rig, { commands: [], polls: false, onSend() {} });
        rig.modem.reset("warm", 3);
      },
    (rig) => (rig.commands = START_UP, rig.modem.reset("warm", 10)),
  ],
};

for (const [code, [cause, mend]] of Object.entries(FAULTS)) {
  Deno.test(`${code} comes with its fault, and goes with it`, async () => {
    const hasResetLine = code !== "outOfStep";
    const rig = await healthySite(new World(1), "0.8", hasResetLine);
    await cause(rig);
    await rig.pass(code === "modemSilent" ? 65_000 : 10_000);
    assert.deepEqual(rig.codes(), [code]);
    rig.answers = 0;
    mend(rig);
    await rig.pass(20_000);
    assert.deepEqual([rig.codes(), [...rig.seen]], [[], [code]]);
    assert.ok(rig.answers >= START_UP.length, "the modem has not started again");
  });
}
