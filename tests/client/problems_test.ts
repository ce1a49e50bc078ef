// A slot's own problems as the real server hears of them, on a simulated network.

import assert from "node:assert/strict";
import { BANKD } from "../simulation/bank.ts";
import { Site, User } from "../simulation/site.ts";
import { forEachSeed } from "../simulation/world.ts";

Deno.test("an outage is a problem only beyond its ride-out, and that goes with the outage", () =>
  forEachSeed(10, async (world) => {
    const site = new Site(world);
    const route = site.network.route(BANKD.port);
    const rideOutMs = world.pick([0, 30_000]);
    const user = new User(world, site.network, { rideOutMs });
    const codes = () => user.slot.status().problems.map(({ code }) => code);
    const healthyFor = (ms) => world.run(world.now + ms, () => void assert.deepEqual(codes(), []));
    const reported = () =>
      site.server.problems.list().some(({ code }) => code === "bankUnreachable");
    await healthyFor(10_000);
    site.map(0);
    await healthyFor(10_000);

    route.outage = { until: world.now + 60_000, hangs: world.random() < 0.5 };
    for (const end of [...route.open]) end.cutOff();
    await healthyFor(rideOutMs + 4900);
    await world.run(world.now + 3000);
    assert.deepEqual([codes(), reported()], [["bankUnreachable"], true]);
    await world.run(route.outage.until + 30_000);
    assert.deepEqual([codes(), reported()], [[], false]);
  }));
