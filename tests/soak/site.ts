// What the soak runs: modems - boards - client - relays - server and bankd.

import { askStatus } from "../../src/monitor/status_socket.ts";
import { VirtualBus } from "../support/usb/virtual_board.ts";
import { Daemon } from "./daemon.ts";
import { Random } from "./random.ts";
import { Relay } from "./relay.ts";
import { Traffic } from "./traffic.ts";

const SLOTS = 8;
export const CARDS = 16;
export const COMMAND_TIMEOUT_MS = 3000;
/** Not 127.0.0.1, where another connection could take a port while its program is down. */
const HOST = "127.0.0.2";

/** The eight slots have every mix. */
const featuresOf = (n: number) => ({ readAhead: !!(n & 1), tls: !!(n & 2), rideOut: !!(n & 4) });

export class Site {
  readonly bus = new VirtualBus();
  readonly boards = Array.from({ length: SLOTS / 2 }, () => this.bus.plug({ product: "qmod" }));
  readonly modems: Traffic[];
  readonly relays: Record<"server" | "bankd", Relay>;
  readonly client: Daemon;
  readonly server: Daemon;
  readonly bankd: Daemon;
  readonly #api: string;

  /** `directory` holds the identities of the server, bank 1 and client 1. */
  constructor(readonly directory: string, seed: number) {
    const tls = (name) => ["--identity", `${directory}/${name}.pem`, "--plain-from", "127.0.0.0/8"];
    const listeners = [0, 1, 2].map(() => Deno.listen({ hostname: HOST, port: 0 }));
    const [serverPort, restPort, bankdPort] = listeners.map((listener) => listener.addr.port);
    for (const listener of listeners) listener.close();
    this.#api = `http://${HOST}:${restPort}/api/backend/v1`;
    this.modems = Array.from(
      { length: SLOTS },
      (_, n) => new Traffic(`slot ${n}`, featuresOf(n), new Random(seed, n)),
    );
    this.modems.forEach((modem, n) => modem.attach(this.boards[n >> 1].slots[n & 1]));
    this.relays = {
      server: new Relay({ host: HOST, port: serverPort }, "server", directory),
      bankd: new Relay(
        { host: HOST, port: bankdPort },
        "bank-1",
        directory,
        ({ body }) => this.modems[body.clientSlot.slotNr].wire.newLink(),
      ),
    };
    this.server = new Daemon("server", [
      ...["server", "-T", "-I", HOST, "-P", serverPort, "--rest-ip", HOST, "--rest-port", restPort],
      ...["--bankd-port", this.relays.bankd.port, "--state-file", `${directory}/maps`],
      ...tls("server"),
    ]);
    this.bankd = new Daemon("bankd", [
      ...["bankd", "-T", "--soft-sim", "-n", CARDS, "-I", HOST, "-P", bankdPort],
      ...["-i", "127.0.0.1", "-p", this.relays.server.port, ...tls("bank-1")],
    ]);
    this.client = new Daemon("client", ["run", this.#writeConfig()], this.bus.env);
  }

  get daemons() {
    return [this.client, this.server, this.bankd];
  }

  /** How often the event script has run: it adds a byte each time. */
  get scriptRuns() {
    return Deno.statSync(`${this.directory}/events`).size;
  }

  async start() {
    for (const daemon of this.daemons) await daemon.start();
    for (let n = 0; n < SLOTS; n++) await this.map(n, n);
  }

  async map(slotNr: number, card: number) {
    this.modems[slotNr].cards.push(card);
    const map = { bank: { bankId: 1, slotNr: card }, client: { clientId: 1, slotNr } };
    await this.rest("POST", "slotmaps", JSON.stringify(map));
  }

  async rest(method: string, path: string, body?: string) {
    const headers = { connection: "close" };
    const signal = AbortSignal.timeout(30_000);
    const response = await fetch(`${this.#api}/${path}`, { method, body, headers, signal });
    if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
    return await response.json();
  }

  async status() {
    return (await askStatus(`${this.directory}/status`)).slots;
  }

  /** What keeps the site from being whole, if anything. */
  async trouble() {
    const links = Object.values(this.relays).flatMap((relay) => [...relay.links]);
    if (links.some((link) => !link.healthy)) return "a silent link is still held open";
    const idle = this.modems.find(({ session, cards }) => session?.card !== cards.at(-1));
    if (idle) return `${idle.name} does not have its card, number ${idle.cards.at(-1)}`;
    const { slotmaps } = await this.rest("GET", "slotmaps");
    const active = slotmaps.filter(({ state }) => state === "ACTIVE").length;
    if (active !== SLOTS || slotmaps.length !== SLOTS) return `${active} maps are active`;
    const cutOff = (await this.status()).find(({ server }) => server.state !== "CONNECTED");
    return cutOff && `${cutOff.slot} has no server`;
  }

  #writeConfig() {
    const { directory } = this;
    Deno.writeTextFileSync(`${directory}/event.sh`, `printf . >>'${directory}/events'\n`);
    const slots = this.modems.map(({ features: { readAhead, tls, rideOut } }, n) => `
      [[slot]]
      client-slot = ${n}
      usb-path = "${this.boards[n >> 1].path}"
      usb-interface = ${n & 1}
      read-ahead = ${readAhead}
      ${tls ? `identity = "${directory}/client-1.pem"` : ""}
      ${rideOut ? "ride-out = 30\ncommand-timeout = 60" : ""}`);
    const top = `
      server-ip = "127.0.0.1"
      server-port = ${this.relays.server.port}
      client-id = 1
      command-timeout = ${COMMAND_TIMEOUT_MS / 1000}
      event-script = "sh '${directory}/event.sh'"
      status-socket = "${directory}/status"
      debug = "DMAIN,1:DST2,1:DRSPRO,1"`;
    Deno.writeTextFileSync(`${directory}/client.toml`, [top, ...slots].join("\n"));
    return `${directory}/client.toml`;
  }
}
