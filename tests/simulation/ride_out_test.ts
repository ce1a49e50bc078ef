// The real slot against the real bankd, over a network that fails in every way that TCP can.

import assert from "node:assert/strict";
import { BANKD, SERVER } from "./bank.ts";
import type { Route } from "./network.ts";
import { Site, User } from "./site.ts";
import { forEachSeed, type World } from "./world.ts";

const HOLD_MS = 30_000;

/** Breaks the route in one way or another until `until`. What is not mended then stays broken. */
function breakRoute(world: World, route: Route, until: number) {
  const breakLink = (near) => {
    const [one, other] = world.pick([[near, near.other], [near.other, near]]);
    world.pick([
      () => one.bytesToCut = Math.floor(world.random(world.pick([5, 200]))),
      () => one.muted = true,
      () => one.muted = other.muted = true,
      // One end sees the loss, and for the other the link lingers.
      () => (one.muted = true, one.cutOff()),
    ])();
  };
  world.pick([
    () => route.heldUntil = until,
    () => {
      route.outage = { until, hangs: world.random() < 0.5 };
      route.open.forEach(breakLink);
    },
    () => {
      route.onDial = (near) => world.now < until && breakLink(near);
      route.open.forEach(breakLink);
    },
  ])();
}

async function begin(world: World, holdMs = HOLD_MS) {
  const site = new Site(world);
  const route = site.network.route(BANKD.port);
  route.latencyMs = world.pick([1, 10, 50]);
  route.splits = true;
  const user = new User(world, site.network, {
    rideOutMs: holdMs,
    readAhead: world.random() < 0.5,
  });
  site.map(0);
  await expectWork(world, user);
  return { site, route, user };
}

async function expectWork(world: World, user: User) {
  user.streak = 0;
  await world.run(world.now + 120_000, () => user.streak >= 25);
  assert.ok(user.streak >= 25, "the slot does not work");
}

Deno.test("an outage shorter than the hold time removes no card, and repeats nothing", () =>
  forEachSeed(150, async (world) => {
    const { site, route, user } = await begin(world);
    for (let outage = 0; outage < 4; outage++) {
      // An idle modem leaves it to the keepalive to notice the loss.
      user.pauseMs = world.pick([300, 60_000]);
      await world.run(world.now + world.random(500));
      const length = world.random(world.pick([100, 3000, HOLD_MS]));
      breakRoute(world, route, world.now + length);
      // The client's and the bankd's links to the server may be on the same network.
      if (world.random() < 0.5) {
        breakRoute(world, site.network.route(SERVER.port), world.now + length);
      }
      if (world.random() < 0.3) world.after(world.random(length), () => user.reset());
      await world.run(world.now + length + world.pick([0, 45_000]));
      user.pauseMs = 300;
      await expectWork(world, user);
      for (const near of route.open) near.bytesToCut = near.other.bytesToCut = Infinity;
    }
    assert.equal(user.removals, 0);
    assert.equal(user.slot.status().rideOut.lost, 0);
  }));

Deno.test("whatever else happens during outages, answers are right and the slot recovers", () =>
  forEachSeed(300, async (world) => {
    const { site, route, user } = await begin(world, world.pick([2000, HOLD_MS]));
    const start = world.now, span = 20_000;
    let restarting = false;
    const restart = async () => {
      if (restarting) return;
      restarting = true;
      await site.bankd.close();
      await world.sleep(6000);
      site.startBankd();
      restarting = false;
    };
    const outage = () =>
      breakRoute(world, route, world.now + world.random(world.pick([300, 8000])));
    const events = [outage, outage, outage, outage, () => user.reset(), () => user.reset()];
    events.push(() => site.map(world.pick([0, 1])), () => site.swap(world.pick([0, 1])), restart);
    for (let count = 0; count < 14; count++) world.after(world.random(span), world.pick(events));
    await world.run(start + span + 10_000);
    world.hostile = false;
    for (const near of route.open) near.bytesToCut = near.other.bytesToCut = Infinity;
    // A slow command that began just now, as the other slot's ICCID was read, takes this long.
    await world.run(world.now + 5000);
    await expectWork(world, user);

    user.slot.stop();
    await world.run(world.now + 1000);
    assert.deepEqual(site.cards.filter(({ powered }) => powered), [], "a card stays powered");
  }));

Deno.test("a waiting command is answered within a second of the network's return", () =>
  forEachSeed(20, async (world) => {
    world.hostile = false;
    const { route, user } = await begin(world);
    user.pauseMs = 2;
    await expectWork(world, user);
    for (let cut = 0; cut < 25; cut++) {
      const silent = world.random() < 0.5;
      const back = world.now + (silent ? 3300 : 0) + world.random(8000);
      route.outage = { until: back, hangs: silent };
      for (const end of route.open.flatMap((near) => [near, near.other])) {
        end.muted = true;
        if (!silent) end.cutOff();
      }
      await world.run(back + 1000);
      assert.ok(!(user.waitingSince < back), "the command still waits");
    }
    assert.equal(user.slot.status().rideOut.riddenOut, 25);
  }));

Deno.test("a slow card or a slow link is no outage, and a vanished client's card is let go", () =>
  forEachSeed(5, async (world) => {
    const site = new Site(world), route = site.network.route(BANKD.port);
    route.latencyMs = 2000;
    const user = new User(world, site.network, { rideOutMs: 3_600_000 });
    site.map(0);
    await world.run(600_000);
    assert.ok(user.streak > 100);
    assert.equal(route.dialled.length, 1);

    route.outage = { until: Infinity, hangs: true };
    route.open[0].other.cutOff();
    const lostAt = world.now;
    await world.run(lostAt + 400_000, () => !site.cards[0].powered);
    assert.equal(Math.round((world.now - lostAt) / 10_000), 30, "the bankd allows 300 s at most");
  }));

Deno.test("a greeting that arrives after a later one leaves the session where it is", () =>
  forEachSeed(5, async (world) => {
    world.hostile = false;
    const { route, user } = await begin(world);
    route.onDial = () => {
      route.onDial = () => {};
      route.heldUntil = world.now + 2000;
      world.after(1, () => route.heldUntil = 0);
    };
    route.open[0].cutOff();
    await world.run(world.now + 5000);
    assert.deepEqual([route.dialled.length, user.slot.status().rideOut.riddenOut], [3, 1]);
  }));

Deno.test("a first link that is cut at any byte of the welcome or the ATR still gives a card", () => {
  let bytes = 0;
  return forEachSeed(150, async (world) => {
    const site = new Site(world), route = site.network.route(BANKD.port);
    route.onDial = (near) => {
      route.onDial = () => {};
      near.other.bytesToCut = bytes++;
    };
    const user = new User(world, site.network, { rideOutMs: HOLD_MS });
    site.map(0);
    await expectWork(world, user);
  });
});
