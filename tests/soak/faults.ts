// The faults. Each resolves when it is over; whatever it leaves behind is the programs' to mend.

import { TlsContext } from "../../ffi/openssl/context.ts";
import { TlsSession } from "../../ffi/openssl/session.ts";
import type { Address } from "../../src/net/address.ts";
import { sleep } from "../support/wait.ts";
import type { Random } from "./random.ts";
import { CARDS, COMMAND_TIMEOUT_MS, type Site } from "./site.ts";

/** Faults that need the same `part` of the site take turns. `run` gives false if it found no aim. */
export interface Fault {
  name: string;
  part?: string;
  run(site: Site, random: Random): Promise<unknown> | unknown;
}

/** As often shorter than a command's timeout as longer. */
const outage = (random: Random) => random.int(0, 2 * COMMAND_TIMEOUT_MS);

const restart = (part: "server" | "bankd", signal: "SIGKILL" | "SIGTERM"): Fault => ({
  name: `${part} ${signal}`,
  part,
  async run(site, random) {
    await site[part].end(signal);
    await sleep(outage(random) / 2);
    await site[part].start();
  },
});

const freeze = (part: "server" | "bankd"): Fault => ({
  name: `${part} SIGSTOP`,
  part,
  async run(site, random) {
    site[part].signal("SIGSTOP");
    await sleep(outage(random));
    site[part].signal("SIGCONT");
  },
});

const onLinks = (name: string, act): Fault[] =>
  (["server", "bankd"] as const).map((peer) => ({
    name: `${peer} link ${name}`,
    run(site, random) {
      const links = [...site.relays[peer].links].filter((link) => link.healthy);
      return links.length > 0 && act(random.pick(links), random);
    },
  }));

const remap: Fault = {
  name: "map change",
  part: "server",
  async run(site, random) {
    // Two slots swap their cards, or one takes a card that is free.
    const held = site.modems.map(({ cards }) => cards.at(-1)!);
    const [slot, card] = [random.int(0, held.length - 1), random.int(0, CARDS - 1)];
    const moves = new Map([[held.indexOf(card), held[slot]], [slot, card]]);
    moves.delete(-1);
    for (const [n] of moves) await site.rest("DELETE", `slotmaps/${0x10000 + held[n]}`);
    await sleep(random.pick([0, 0, 1000]));
    for (const [n, to] of moves) await site.map(n, to);
  },
};

const reset: Fault = {
  name: "modem reset",
  part: "boards",
  run: (site, random) => random.pick(site.modems).reset(random.int(0, 1) === 1),
};

const unplug: Fault = {
  name: "unplug",
  part: "boards",
  async run({ boards, modems }, random) {
    const n = random.int(0, boards.length - 1);
    const pair = modems.slice(2 * n, 2 * n + 2);
    await boards[n].unplug({ errorsForMs: random.pick([0, 50]) });
    for (const modem of pair) modem.session = undefined;
    await sleep(outage(random) / 3);
    boards[n] = boards[n].replug();
    pair.forEach((modem, at) => modem.attach(boards[n].slots[at]));
  },
};

/** Those that end a process, and so hide its growth. */
export const RESTARTS = [
  restart("server", "SIGKILL"),
  restart("server", "SIGTERM"),
  restart("bankd", "SIGKILL"),
  restart("bankd", "SIGTERM"),
];

const cuts = onLinks(
  "cut mid-frame",
  (link, random) => link.cut(random.int(0, 1), random.int(0, 100) / 100, 2000),
);

const stalls = onLinks("stalled", (link, random) => link.stall(outage(random)));

/** Those that strike one slot stand here more than once, so that they come more often. */
export const COMMON = [
  ...[freeze("server"), freeze("bankd"), remap, remap, reset, reset, reset, unplug, unplug],
  ...[...cuts, ...cuts, ...stalls],
];

/** With the time to notice it and to dial, this stays under the 30 s of `ride-out`. */
const LONGEST_BLACKOUT_MS = 27_000;

const blackout: Fault = {
  name: "bankd out of reach",
  part: "bankd",
  async run(site, random) {
    await site.relays.bankd.blackOut(random.int(0, LONGEST_BLACKOUT_MS));
    // The next outage must be one of its own.
    await sleep(3000);
  },
};

/** Only a keepalive finds these, which takes 40 s. */
export const DEAD_LINKS = onLinks("silent for good", (link) => link.die());

/** Those that a slot with `ride-out` must hide from its modem. */
export const OUTAGES = [blackout, freeze("bankd"), ...cuts, ...cuts, ...stalls, ...DEAD_LINKS];

export const FLOODS = onLinks(
  "floods and never reads",
  (link, random) => link.flood(random.pick([0, 0, 1]), 5000),
);

/** More than a listener keeps unfinished. */
const STALLED_HANDSHAKES = 1100;

/** Begins handshakes at `address` that never go on, and leaves after a while. */
async function floodWithHandshakes({ host: hostname, port }: Address) {
  const session = new TlsSession(new TlsContext({ authorities: [] }), { listens: false });
  session.handshake();
  const hello = session.takeOutput();
  session.free();
  using connections = new DisposableStack();
  for (let i = 0; i < STALLED_HANDSHAKES; i++) {
    await connections.use(await Deno.connect({ hostname, port })).write(hello);
  }
  await sleep(3000);
}

/** Floods both listeners with handshakes, and every link with PINGs, towards each side in turn. */
export async function floodAll(site: Site, recover: () => Promise<unknown>) {
  for (const { target } of Object.values(site.relays)) await floodWithHandshakes(target);
  for (const side of [0, 1]) {
    const links = Object.values(site.relays).flatMap((relay) => [...relay.links]);
    await Promise.all(links.map((link) => link.flood(side, 15_000)));
    await recover();
  }
}
