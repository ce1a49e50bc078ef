import { getLog } from "../../log/log.ts";
import { type Address, formatAddress } from "../../net/address.ts";
import { ownIdentity } from "../../rspro/identity.ts";
import type { Received } from "../../rspro/link.ts";
import type { ClientSlot, Identity, Pdu, Result } from "../../rspro/messages.ts";
import { bankSlotName, clientSlotName, sameClientSlot } from "../../rspro/slots.ts";
import { Uplink } from "../../rspro/uplink.ts";
import { tcp } from "../../net/tcp.ts";
import { SERVER_NAME } from "../../net/tls/names.ts";
import type { Transport } from "../../net/transport.ts";
import { RevokedReader } from "../../rspro/revoked.ts";
import { type Clock, systemClock, within } from "../../time/clock.ts";
import type { Tracer } from "../../trace/gsmtap.ts";
import { type Caller, type CallerHandler, Listener } from "../listener.ts";
import { mapName, type SlotMap } from "../slot_map.ts";
import type { OpenCard } from "./cards.ts";
import { CardSession } from "./card_session.ts";
import { CardSlot } from "./card_slot.ts";

/** How long `close` waits for cards that are busy. */
const CLOSE_TIMEOUT_MS = 2000;
const MAX_REFUSALS = 1024;
const log = getLog("DMAIN");

export interface BankdOptions {
  /** Where clients connect. Port 0 picks a free one. */
  address: Address;
  server: Address;
  bankId: number;
  slotCount: number;
  openCard: OpenCard;
  /** Plain TCP by default. */
  transport?: Transport;
  clock?: Clock;
  /** How it introduces itself; the host name by default. */
  name?: string;
  /** Where a slot's commands are traced to, if anywhere. */
  tracerFor?(slotNr: number): Tracer | undefined;
}

/**
 * The bank daemon: it takes maps from the server and serves each card to its client. It listens and
 * dials once made. Losing the server changes nothing for clients.
 */
export class Bankd {
  readonly #options: BankdOptions;
  readonly #identity: Identity;
  readonly #slots: CardSlot[];
  readonly #listener: Listener;
  readonly #server: Uplink;
  /** The reasons logged since a client was last accepted. */
  readonly #refusals = new Set<string>();
  #revoked = new RevokedReader();

  constructor(options: BankdOptions) {
    const { address, bankId, slotCount, openCard, transport = tcp, clock = systemClock } = options;
    const identity = this.#identity = ownIdentity("remsimBankd", options.name);
    this.#options = options;
    this.#slots = Array.from(
      { length: slotCount },
      (_, slotNr) => new CardSlot({ bankId, slotNr }, openCard),
    );
    const linkLog = getLog("DRSPRO");
    this.#listener = new Listener({
      address,
      transport,
      clock,
      component: "remsimBankd",
      log: linkLog,
      onHello: (peer, hello) => this.#greet(peer, hello),
    });
    const body = { identity, bankId, numberOfSlots: slotCount, additions: {} };
    this.#server = new Uplink({
      peer: "server",
      transport,
      clock,
      log: linkLog,
      hello: () => ({ kind: "connectBankReq", body }),
      onState: () => this.#revoked = new RevokedReader(),
      onReceive: (batch) => batch.forEach((received) => this.#obey(received)),
    });
    this.#server.connect(options.server, SERVER_NAME);
  }

  get address(): Address {
    return this.#listener.address;
  }

  /** A line on the server link, and one on each slot. */
  describe(): string[] {
    const slots = this.#slots.map((slot) => `${bankSlotName(slot.bank)}: ${slot.describe()}`);
    return [`Server link: ${this.#server.state}`, ...slots];
  }

  /** Closes all links and powers the cards down. */
  async close(): Promise<void> {
    this.#server.disconnect();
    this.#listener.close();
    for (const slot of this.#slots) slot.session?.end("the bankd is stopping", "info");
    await within(
      CLOSE_TIMEOUT_MS,
      Promise.all(this.#slots.map((slot) => slot.idle)),
      this.#options.clock,
    );
  }

  #obey(received: Received): void {
    // The server matches answers to requests by their order, so none may be skipped.
    if ("garbled" in received) {
      return this.#server.drop(`cannot decode its message: ${received.garbled}`);
    }
    if (this.#server.state !== "CONNECTED") return;
    const { msg, tag } = received;
    if (msg.kind === "createMappingReq") {
      const result = this.#check(msg.body) ?? this.#map(msg.body);
      this.#server.send({ kind: "createMappingRes", body: { result } }, tag);
    } else if (msg.kind === "removeMappingReq") {
      const result = this.#check(msg.body) ?? this.#unmap(msg.body);
      this.#server.send({ kind: "removeMappingRes", body: { result } }, tag);
    } else if (msg.kind === "resetStateReq") {
      for (const slot of this.#slots) slot.unmap("the server reset all maps");
      this.#server.send({ kind: "resetStateRes", body: { result: "ok" } }, tag);
    } else if (msg.kind === "revokedInd") {
      const serials = this.#revoked.push(msg.body);
      if (serials) this.#listener.setRevoked(serials);
    } else log.notice(`Ignoring an unexpected ${msg.kind} from the server`);
  }

  /** The refusal of a map whose slot is not one of ours. */
  #check(map: SlotMap): Result | undefined {
    const { bankId, slotCount } = this.#options;
    if (map.bank.bankId === bankId && map.bank.slotNr < slotCount) return undefined;
    log.error(`Refusing ${mapName(map)}: this is bank ${bankId}, with slots 0-${slotCount - 1}`);
    return map.bank.bankId === bankId ? "illegalSlotId" : "illegalBankId";
  }

  #map({ bank, client }: SlotMap): Result {
    const slot = this.#slots[bank.slotNr];
    const previous = this.#slotOf(client);
    if (previous === slot) return "ok";
    for (const rival of [previous, slot]) rival?.unmap("a new map replaces its own");
    slot.client = client;
    slot.log.info(`Mapped to ${clientSlotName(client)}`);
    return "ok";
  }

  #unmap({ bank, client }: SlotMap): Result {
    const slot = this.#slots[bank.slotNr];
    if (this.#slotOf(client) !== slot) return "unknownSlotmap";
    slot.unmap("the map was removed");
    return "ok";
  }

  #slotOf(client: ClientSlot): CardSlot | undefined {
    return this.#slots.find((slot) => slot.client && sameClientSlot(slot.client, client));
  }

  #greet(peer: Caller, { msg, tag }: Pdu): CallerHandler | undefined {
    const from = formatAddress(peer.address);
    if (msg.kind !== "connectClientReq") {
      log.error(`Closing ${from}: it sent ${msg.kind}, but this is the port for clients`);
      return;
    }
    const welcome = (result: Result): void =>
      peer.send({ kind: "connectClientRes", body: { identity: this.#identity, result } }, tag);
    const refuse = (result: Result, reason: string): undefined => {
      // A refused client tries again for ever.
      if (this.#refusals.size >= MAX_REFUSALS) this.#refusals.clear();
      log[this.#refusals.has(reason) ? "debug" : "notice"](`Refusing ${from}: ${reason}`);
      this.#refusals.add(reason);
      welcome(result);
    };
    const client = msg.body.clientSlot;
    if (!client) return refuse("illegalClientId", "it names no client slot");
    const slot = this.#slotOf(client);
    if (!slot) return refuse("cardNotPresent", `${clientSlotName(client)} has no map`);
    if (slot.session) {
      return refuse("identityInUse", `${clientSlotName(client)} is already connected`);
    }
    this.#refusals.clear();
    const map = { bank: slot.bank, client };
    const tracer = this.#options.tracerFor?.(slot.bank.slotNr);
    const session = new CardSession({ peer, map, log: slot.log, tracer, welcome });
    slot.attach(session);
    return session;
  }
}
