// A map goes to its bankd first, and to its client once the bankd has acknowledged it. So does
// its removal. A peer that leaves takes nothing away: the other may still be using the card.
import { getLog } from "../../log/log.ts";
import { type Address, formatAddress } from "../../net/address.ts";
import type { Transport } from "../../net/transport.ts";
import { revokedMessages } from "../../rspro/revoked.ts";
import type { Clock } from "../../time/clock.ts";
import { ownIdentity } from "../../rspro/identity.ts";
import { type Body, DEFAULT_BANKD_PORT, type Pdu, type Result } from "../../rspro/messages.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { type Caller, type CallerHandler, Listener } from "../listener.ts";
import { mapName, type SlotMap } from "../slot_map.ts";
import { type Entry, MapTable } from "./map_table.ts";
import { BankPeer, ClientPeer } from "./peers.ts";
import type { StateFile } from "./state_file.ts";

const log = getLog("DMAIN");
const mapLog = getLog("DSLOTMAP");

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

/** The RSPRO server: it tells bankds and clients of their slot maps. It listens once made. */
export class Server {
  /** By name, such as `C23:0`. */
  readonly clients: Map<string, ClientPeer> = new Map();
  /** By bank id. */
  readonly banks: Map<number, BankPeer> = new Map();
  /** May be set later, for a bankd that picks its port after this server has started. */
  bankdPort: number;
  readonly #table: MapTable;
  /** Removals that a bankd missed while it was away, by map name. */
  readonly #owed = new Map<string, Entry>();
  readonly #watchers = new Set<() => void>();
  readonly #identity = ownIdentity("remsimServer");
  readonly #listener: Listener;
  #revoked: ReadonlySet<string> | undefined;

  constructor({ bankdPort, stateFile, ...listening }: ServerOptions) {
    this.bankdPort = bankdPort ?? DEFAULT_BANKD_PORT;
    this.#table = new MapTable(stateFile);
    const onHello = (peer: Caller, hello: Pdu): CallerHandler | undefined =>
      this.#greet(peer, hello);
    this.#listener = new Listener({
      ...listening,
      component: "remsimServer",
      log: getLog("DRSPRO"),
      onHello,
    });
  }

  get address(): Address {
    return this.#listener.address;
  }

  /** All maps, then those whose removal a connected bankd has yet to acknowledge. */
  get maps(): Entry[] {
    return [...this.#table.all(), ...[...this.banks.values()].flatMap((bank) => bank.removing)];
  }

  /** The map with this REST id. */
  findMap(id: number): Entry | undefined {
    return this.#table.withId(id);
  }

  /** Adds a map; the entry's `state` follows its progress. Throws MapRefused or SaveError. */
  addMap(map: SlotMap): Entry {
    const entry = this.#table.add(map);
    mapLog.info(`Added ${mapName(entry)}`);
    this.banks.get(map.bank.bankId)?.create(entry);
    return entry;
  }

  /** Removes a map; both its slots are free at once. Throws SaveError. */
  removeMap(entry: Entry): void {
    this.#table.remove(entry);
    this.#withdraw(entry);
  }

  /** Removes every map and returns them. Throws SaveError. */
  removeAllMaps(): Entry[] {
    const entries = this.#table.clear();
    for (const entry of entries) this.#withdraw(entry);
    return entries;
  }

  /** Resolves to true once `condition` holds of the peers and maps, or to false in `timeoutMs`. */
  until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const finish = (result: boolean): void => {
        clearTimeout(timer);
        this.#watchers.delete(check);
        resolve(result);
      };
      const check = (): void => condition() ? finish(true) : undefined;
      const timer = setTimeout(() => finish(false), timeoutMs);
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

  #tellRevoked({ hello, peer }: BankPeer): void {
    if (!this.#revoked || !hello.additions) return;
    for (const message of revokedMessages(this.#revoked)) peer.send(message);
  }

  #changed(): void {
    for (const check of this.#watchers) check();
  }

  #greet(peer: Caller, { msg, tag }: Pdu): CallerHandler | undefined {
    const from = formatAddress(peer.address);
    if (msg.kind !== "connectClientReq" && msg.kind !== "connectBankReq") {
      log.error(`Closing ${from}: it sent ${msg.kind} before identifying itself`);
      return;
    }
    const isBank = msg.kind === "connectBankReq";
    const answer = (result: Result): void => {
      const body = { identity: this.#identity, result, additions: msg.body.additions && {} };
      peer.send({ kind: isBank ? "connectBankRes" : "connectClientRes", body }, tag);
    };
    const refuse = (result: Result, reason: string): undefined => {
      log.error(`Refusing ${from}: ${reason}`);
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
      const where = formatAddress(rival.peer.address);
      return refuse("identityInUse", `${rival.name} is already connected from ${where}`);
    }
    const accept = (who: string): void => {
      log.info(`${who} connected from ${from} (${name}, ${software} ${swVersion})`);
      answer("ok");
    };
    if (isBank) {
      accept(`B${msg.body.bankId}`);
      return this.#addBank(peer, msg.body);
    }
    if (!slot) return refuse("illegalClientId", "it names no client slot");
    accept(clientSlotName(slot));
    return this.#addClient(new ClientPeer(peer, msg.body.identity, slot));
  }

  #addClient(client: ClientPeer): CallerHandler {
    this.clients.set(client.name, client);
    const entry = this.#table.ofClient(client.slot);
    if (entry?.state === "ACTIVE") this.#tellClient(entry);
    this.#changed();
    return {
      onReceive: (received) => client.receive(received),
      onClose: (reason) => {
        log.info(`${client.name} left: ${reason}`);
        this.clients.delete(client.name);
        this.#changed();
      },
    };
  }

  #addBank(peer: Caller, hello: Body<"connectBankReq">): CallerHandler {
    const onClose = (reason: string, cause?: "lost" | "revoked"): void => {
      log.notice(`${bank.name} left: ${reason}`);
      peer.dismiss();
      this.banks.delete(hello.bankId);
      for (const entry of this.#table.ofBank(hello.bankId)) {
        entry.state = "NEW";
        // Clients have no list of revoked certificates, and would go on using this bank.
        if (cause === "revoked") this.clients.get(clientSlotName(entry.client))?.unmap(entry);
      }
      for (const entry of bank.removing) this.#owe(entry);
      this.#changed();
    };
    const bank: BankPeer = new BankPeer(peer, hello, {
      onCreated: (entry, result) => this.#onCreated(entry, result),
      onRemoved: (entry) => this.#release(entry),
      onBroken: onClose,
    });
    this.banks.set(hello.bankId, bank);
    // Before any map, so that a restarted bankd never serves a revoked client.
    this.#tellRevoked(bank);
    for (const [id, entry] of this.#owed) {
      if (entry.bank.bankId === hello.bankId && this.#owed.delete(id)) bank.remove(entry);
    }
    for (const entry of this.#table.ofBank(hello.bankId)) bank.create(entry);
    this.#changed();
    return { onReceive: (received) => bank.receive(received), onClose };
  }

  #onCreated(entry: Entry, result: Result): void {
    if (entry.state !== "UNACKNOWLEDGED") return;
    if (result !== "ok") {
      return mapLog.error(`The bankd refused ${mapName(entry)} with ${result}; check its slots`);
    }
    entry.state = "ACTIVE";
    mapLog.info(`${mapName(entry)} is active`);
    this.#tellClient(entry);
    this.#changed();
  }

  #tellClient(entry: Entry): void {
    const { host } = this.banks.get(entry.bank.bankId)!.peer.address;
    this.clients.get(clientSlotName(entry.client))?.map(entry, { host, port: this.bankdPort });
  }

  #withdraw(entry: Entry): void {
    mapLog.info(`Removed ${mapName(entry)}`);
    const bank = this.banks.get(entry.bank.bankId);
    if (bank) bank.remove(entry);
    else if (entry.announced) this.#owe(entry);
  }

  #owe(entry: Entry): void {
    entry.state = "DELETE_REQ";
    this.#owed.set(mapName(entry), entry);
    this.#release(entry);
  }

  /** Tells the client of a removal, once. */
  #release(entry: Entry): void {
    if (entry.announced) this.clients.get(clientSlotName(entry.client))?.unmap(entry);
    entry.announced = false;
    this.#changed();
  }
}
