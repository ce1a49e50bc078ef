// The real server with its state file, real bankds and real clients, around simulated readers.
import { Bankd } from "../../../src/bankd/bankd.ts";
import { Server } from "../../../src/server/server.ts";
import { StateFile } from "../../../src/server/state/state_file.ts";
import { SlotRunner } from "../../../src/client/slot_runner.ts";
import { Network } from "../../simulation/network.ts";
import type { World } from "../../simulation/world.ts";

const SERVER = { host: "127.0.0.1", port: 9998 };
const bankAddress = (bankId) => ({ host: "127.0.0.1", port: 10_000 + bankId });
/** All cards have this ATR, so only its ICCID tells one from another. */
const ATR = Uint8Array.of(0x3b, 0x00);
/** What a client sends has this class, and its id in P2. */
const CLIENT_CLASS = 0x80;
const OK = Uint8Array.of(0x90, 0x00);

/** A folder for the state file. It is in memory, as the syncs of many runs would take minutes. */
export function stateFolder() {
  const path = Deno.makeTempDirSync({ dir: "/dev/shm", prefix: "remsim-test-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

/** A reader. Its bankd hears of a change late, or at the latest when it opens the card. */
class Reader {
  iccid: string | undefined;
  notify = () => {};
  #insertion = 0;

  constructor(readonly site: Site) {}

  get state() {
    return { reader: "Reader", insertion: this.iccid && this.#insertion };
  }

  put(iccid) {
    this.iccid = iccid;
    this.#insertion++;
    this.site.world.after(this.site.world.random(1500), () => this.notify());
  }

  async open() {
    const { world, onCommand } = this.site;
    await world.sleep(world.random(200));
    this.notify();
    const iccid = this.iccid, insertion = this.#insertion;
    if (!iccid) throw new Error("No card");
    const work = async (action) => {
      await world.sleep(world.random(300));
      if (insertion !== this.#insertion) throw new Error("The card was removed");
      return action();
    };
    const answer = ([cla, ins, , clientId]) => {
      if (cla === CLIENT_CLASS && ins === 0xf2) onCommand(clientId, iccid);
      if (ins !== 0xb0) return OK;
      return Uint8Array.fromHex(`${iccid.padEnd(20, "f").replace(/(.)(.)/g, "$2$1")}9000`);
    };
    return {
      atr: ATR,
      transmit: (command) => work(() => answer(command)),
      reset: () => work(() => {}),
      close: () => world.sleep(world.random(50)),
    };
  }
}

export class Site {
  readonly network: Network;
  /** To the server and to each bank. */
  readonly routes;
  /** By bank, and then by slot. */
  readonly readers: Reader[][];
  readonly bankds = [];
  /** Undefined while it is down. */
  server: Server | undefined;
  #file: StateFile | undefined;

  /** `onCommand` hears of each command of a client that reaches a card. `statePath` may be missing. */
  constructor(readonly world: World, readonly statePath, banks, slots, readonly onCommand) {
    const bank = () => Array.from({ length: slots }, () => new Reader(this));
    this.readers = Array.from({ length: banks }, bank);
    this.network = new Network(world);
    const addresses = [SERVER, ...this.readers.map((_, bankId) => bankAddress(bankId))];
    this.routes = addresses.map(({ port }) =>
      Object.assign(this.network.route(port), { latencyMs: 40 })
    );
  }

  startServer() {
    const stateFile = this.#file = this.statePath && new StateFile(this.statePath);
    this.server = new Server({
      address: SERVER,
      stateFile,
      transport: this.network,
      clock: this.world.clock,
    });
  }

  stopServer() {
    this.server?.close();
    this.#file?.close();
    this.server = undefined;
  }

  /** As `kill -9` does: what the server has not written or sent yet is lost. */
  killServer() {
    if (!this.server || !this.statePath) return this.stopServer();
    const database = `${this.statePath}.db`, written = Deno.readFileSync(database);
    this.stopServer();
    Deno.writeFileSync(database, written);
  }

  startBankd(bankId) {
    const readers = this.readers[bankId];
    this.bankds[bankId] = new Bankd({
      address: bankAddress(bankId),
      advertise: bankAddress(bankId),
      server: SERVER,
      bankId,
      slotCount: readers.length,
      openCard: (slotNr) => readers[slotNr].open(),
      watchReaders: (onChange) =>
        readers.forEach((reader, slotNr) =>
          (reader.notify = () => onChange(slotNr, reader.state))()
        ),
      transport: this.network,
      clock: this.world.clock,
    });
  }

  stopBankd(bankId) {
    this.bankds[bankId]?.close();
    this.bankds[bankId] = undefined;
  }

  /** A client that sends a command every second or two for as long as it has a card. */
  startClient(clientId, { hasBoard = false } = {}) {
    let timer;
    const send = () =>
      timer = this.world.after(this.world.random(3000), () => {
        const own = timer;
        slot.transmit(Uint8Array.of(CLIENT_CLASS, 0xf2, 0, clientId, 0), () =>
          own === timer && send());
      });
    const slot = new SlotRunner({
      server: SERVER,
      clientSlot: { clientId, slotNr: 0 },
      atr: ATR,
      commandTimeoutMs: 60_000,
      transport: this.network,
      clock: this.world.clock,
    }, {
      hasBoard,
      onInsert: send,
      onRemove() {
        timer?.cancel();
        timer = undefined;
      },
    });
    slot.start();
    return slot;
  }
}
