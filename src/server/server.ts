// The server's parts, put together. The table holds the maps, the inventory knows where the cards
// are, the allocator gives each map its slot, and MapDelivery tells the peers. This file greets them.
import { RefusalLog } from "../net/refusal_log.ts";
import { getLog } from "../log/log.ts";
import { type Address, formatAddress } from "../net/address.ts";
import type { Transport } from "../net/transport.ts";
import { unpackBankHello } from "../rspro/additions.ts";
import { ownIdentity } from "../rspro/identity.ts";
import { type Body, DEFAULT_BANKD_PORT, type Pdu, type Result } from "../rspro/messages.ts";
import { revokedMessages } from "../rspro/revoked.ts";
import { clientSlotName } from "../rspro/slots.ts";
import { type Clock, systemClock } from "../time/clock.ts";
import { type InboundPeer, Listener, type PeerHandler } from "../rspro/listener.ts";
import type { MapRow } from "../api/types.ts";
import type { CardMap } from "../rspro/slot_map.ts";
import { Allocator } from "./maps/allocator.ts";
import { MapDelivery } from "./maps/map_delivery.ts";
import { Inventory } from "./cards/inventory.ts";
import { type Entry, MapTable } from "./maps/map_table.ts";
import { BankPeer, ClientPeer } from "./peers/peers.ts";
import type { StateFile } from "./state_file.ts";

const log = getLog("DMAIN");

export interface ServerOptions {
  /** Where clients and bankds connect. Port 0 picks a free one. */
  address: Address;
  /** The port that clients are told to reach their bankd on. */
  bankdPort?: number;
  stateFile?: StateFile;
  /** Plain TCP by default. */
  transport?: Transport;
  clock?: Clock;
  identifyTimeoutMs?: number;
}

/** The RSPRO server: it tells bankds and clients of their maps. It listens once made. */
export class Server {
  /** For looking maps up. Changes go through the methods below. */
  readonly table: MapTable;
  readonly inventory: Inventory = new Inventory();
  readonly startedAt: Date = new Date();
  /** Whether it has an identity, and so can have encrypted links. */
  readonly encrypts: boolean;
  /** May be set later, for a bankd that picks its port after this server has started. */
  bankdPort: number;
  readonly #delivery: MapDelivery;
  readonly #allocator: Allocator;
  readonly #clock: Clock;
  readonly #watchers = new Set<() => void>();
  readonly #identity = ownIdentity("remsimServer");
  readonly #listener: Listener;
  readonly #refusals: RefusalLog;
  #revoked: ReadonlySet<string> | undefined;

  constructor({ bankdPort, stateFile, ...listening }: ServerOptions) {
    this.bankdPort = bankdPort ?? DEFAULT_BANKD_PORT;
    this.encrypts = listening.transport?.encrypted ?? false;
    this.#clock = listening.clock ?? systemClock;
    this.#refusals = new RefusalLog(log, this.#clock);
    this.table = new MapTable(stateFile);
    this.#delivery = new MapDelivery({
      table: this.table,
      mapsPersist: stateFile !== undefined && stateFile.found !== "nothing",
      isRestored: stateFile?.found === "file",
      bankdPort: () => this.bankdPort,
      onProgress: () => this.#changed(),
    });
    this.#allocator = new Allocator(this.table, this.inventory, this.#delivery);
    this.#listener = new Listener({
      ...listening,
      component: "remsimServer",
      log: getLog("DRSPRO"),
      onHello: (inbound, hello) => this.#greet(inbound, hello),
    });
  }

  get address(): Address {
    return this.#listener.address;
  }

  /** By name, such as `C23:0`. */
  get clients(): ReadonlyMap<string, ClientPeer> {
    return this.#delivery.clients;
  }

  /** By bank id. */
  get banks(): ReadonlyMap<number, BankPeer> {
    return this.#delivery.banks;
  }

  /** All maps, oldest first. */
  get maps(): MapRow[] {
    return this.table.all().map((entry) => this.describe(entry));
  }

  describe(entry: Entry): MapRow {
    return this.#allocator.describe(entry);
  }

  /** With `replace`, the client's present map gives way. Throws MapRefused or SaveError. */
  addMap(map: CardMap, { replace = false } = {}): Entry {
    return this.#allocator.add(map, replace);
  }

  /** Removes a map; its client and its card are free at once. Throws SaveError. */
  removeMap(entry: Entry): void {
    this.#allocator.remove(entry);
  }

  /**
   * Removes every map, also those that only peers know of. Returns those that the table had.
   * Throws SaveError.
   */
  removeAllMaps(): Entry[] {
    const entries = this.#allocator.clear();
    this.#delivery.reset();
    return entries;
  }

  /** Resolves to true once `condition` holds of the peers and maps, or to false in `timeoutMs`. */
  until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const finish = (result: boolean): void => {
        timer.cancel();
        this.#watchers.delete(check);
        resolve(result);
      };
      const check = (): void => condition() ? finish(true) : undefined;
      const timer = this.#clock.after(timeoutMs, () => finish(false));
      this.#watchers.add(check);
      check();
    });
  }

  /** Refuses the certificates with these serial numbers, here and at every bankd of ours. */
  setRevoked(serials: ReadonlySet<string>): void {
    this.#revoked = serials;
    for (const bank of this.banks.values()) this.#tellRevoked(bank);
    this.#listener.setRevoked(serials);
  }

  close(): void {
    this.#listener.close();
  }

  #tellRevoked({ hello, inbound }: BankPeer): void {
    if (!this.#revoked || !hello.additions) return;
    for (const message of revokedMessages(this.#revoked)) inbound.send(message);
  }

  #changed(): void {
    for (const check of this.#watchers) check();
  }

  #greet(inbound: InboundPeer, { msg, tag }: Pdu): PeerHandler | undefined {
    const from = formatAddress(inbound.address);
    if (msg.kind !== "connectClientReq" && msg.kind !== "connectBankReq") {
      log.error(`Closing ${from}: it sent ${msg.kind} before identifying itself`);
      return;
    }
    const isBank = msg.kind === "connectBankReq";
    const { additions } = isBank ? unpackBankHello(msg.body) : msg.body;
    const answer = (result: Result): void => {
      const body = { identity: this.#identity, result, additions: additions && {} };
      inbound.send({ kind: isBank ? "connectBankRes" : "connectClientRes", body }, tag);
    };
    const refuse = (result: Result, reason: string): undefined => {
      this.#refusals.refused(inbound.address, String(result), reason);
      answer(result);
    };
    const { type, name, software, swVersion } = msg.body.identity;
    if (type !== (isBank ? "remsimBankd" : "remsimClient")) {
      return refuse(isBank ? "illegalBankId" : "illegalClientId", `a ${type} sent ${msg.kind}`);
    }
    const slot = isBank ? undefined : msg.body.clientSlot;
    const rival = isBank
      ? this.banks.get(msg.body.bankId)
      : slot && this.clients.get(clientSlotName(slot));
    if (rival) {
      const where = formatAddress(rival.inbound.address);
      return refuse("identityInUse", `${rival.name} is already connected from ${where}`);
    }
    const accept = (who: string): void => {
      log.info(`${who} connected from ${from} (${name}, ${software} ${swVersion})`);
      answer("ok");
    };
    if (isBank) {
      accept(`B${msg.body.bankId}`);
      return this.#addBank(inbound, unpackBankHello(msg.body));
    }
    if (!slot) return refuse("illegalClientId", "it names no client slot");
    accept(clientSlotName(slot));
    return this.#addClient(new ClientPeer(inbound, msg.body.identity, slot));
  }

  #addClient(client: ClientPeer): PeerHandler {
    this.#delivery.addClient(client);
    this.#changed();
    return {
      onReceive: (received) => client.receive(received),
      onClose: (reason) => {
        log.info(`${client.name} left: ${reason}`);
        this.#delivery.removeClient(client);
        this.#changed();
      },
    };
  }

  #addBank(inbound: InboundPeer, hello: Body<"connectBankReq">): PeerHandler {
    const { bankId } = hello;
    const onClose = (reason: string, cause?: "lost" | "revoked"): void => {
      if (this.banks.get(bankId) !== bank) return;
      log.notice(`${bank.name} left: ${reason}`);
      inbound.dismiss();
      this.#delivery.removeBank(bank, cause === "revoked");
      this.#allocator.follow(this.inventory.forget(bankId));
      this.#changed();
    };
    const bank: BankPeer = new BankPeer(inbound, hello, {
      onCreated: (assignment, result) => this.#delivery.onCreated(assignment, result),
      onRemoved: (assignment) => this.#delivery.onRemoved(assignment),
      onCard: (report) => {
        this.#allocator.follow(this.inventory.update(bankId, report));
        this.#changed();
      },
      onCardsComplete: (held) => {
        this.#allocator.followBank(bankId);
        this.#delivery.onHeld(bank, held);
        this.#changed();
      },
      // This can be called in the middle of a change of the allocator's, so the bank is removed later.
      onBroken: (reason) => {
        inbound.dismiss();
        queueMicrotask(() => onClose(reason));
      },
    });
    // The revoked certificates go before any map, so that a bankd never serves a revoked client.
    this.#tellRevoked(bank);
    this.#delivery.addBank(bank);
    if (!hello.additions) this.#allocator.followBank(bankId);
    this.#changed();
    return { onReceive: (received) => bank.receive(received), onClose };
  }
}
