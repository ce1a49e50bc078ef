import { RepeatFilter } from "../log/repeat_filter.ts";
import { getLog } from "../log/log.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { tcp } from "../net/tcp.ts";
import type { Transport } from "../net/transport.ts";
import { watchExpiry } from "../net/tls/certificate_problems.ts";
import { ProblemSet } from "../problems/problem_set.ts";
import { ADDITIONS_LEVEL, unpackClientIdentity } from "../rspro/additions.ts";
import { ownIdentity } from "../rspro/identity.ts";
import type { Identity, Pdu, Result } from "../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";
import { type Clock, systemClock, within } from "../time/clock.ts";
import type { Tracer } from "../trace/gsmtap.ts";
import { type InboundPeer, Listener, type PeerHandler } from "../rspro/listener.ts";
import { BankMaps } from "./bank_maps.ts";
import { type OpenCard, softReaders, type WatchReaders } from "./cards.ts";
import { CardSession } from "./card_session.ts";
import { SETTLE_MS } from "./slot_problems.ts";
import { SlotScheduler } from "./slot_scheduler.ts";
import { RideOutGate } from "./ride_out/ride_out_gate.ts";
import { ServerLink } from "./server_link.ts";

/** How long `close` waits for cards that are busy. */
const CLOSE_TIMEOUT_MS = 2000;
const log = getLog("DMAIN");

export interface BankdOptions {
  /** Where clients connect. Port 0 picks a free one. */
  address: Address;
  /** The IP address and port that the server is to send clients to. */
  advertise?: Address;
  server: Address;
  bankId: number;
  slotCount: number;
  openCard: OpenCard;
  /** Reports the readers. By default every slot holds a card that is never pulled. */
  watchReaders?: WatchReaders;
  /** Whether the PIN guard is on. It is off by default. */
  hasPinGuard?: boolean;
  /** Carries the links to the server and the clients. Plain TCP by default. */
  transport?: Transport;
  clock?: Clock;
  /** The name in the bankd's greetings; the host name by default. */
  name?: string;
  /** Where a slot's commands are traced to, if anywhere. */
  tracerFor?(slotNr: number): Tracer | undefined;
}

/**
 * The bank daemon: it takes maps from the server and serves each card to its client. It listens and
 * dials from its construction. Losing the server changes nothing for clients.
 */
export class Bankd {
  readonly slots: SlotScheduler[];
  readonly problems: ProblemSet;
  readonly #expiryWatch: Disposable;
  readonly #options: BankdOptions;
  readonly #identity: Identity;
  readonly #maps: BankMaps;
  readonly #listener: Listener;
  readonly #server: ServerLink;
  /** A refused client tries again for ever, so each reason is logged once. */
  readonly #refusals = new RepeatFilter();

  constructor(options: BankdOptions) {
    const { address, advertise, server, bankId, slotCount, openCard } = options;
    const { transport = tcp, clock = systemClock, watchReaders = softReaders(slotCount) } = options;
    const identity = this.#identity = ownIdentity("remsimBankd", options.name);
    this.#options = options;
    const problems = this.problems = new ProblemSet(clock, log);
    const bankProblems = problems.at(`B${bankId}`);
    this.#expiryWatch = watchExpiry(transport, bankProblems, clock);
    this.slots = Array.from({ length: slotCount }, (_, slotNr) =>
      new SlotScheduler({
        bank: { bankId, slotNr },
        openCard,
        clock,
        problems: problems.at(bankSlotName({ bankId, slotNr })),
        hasPinGuard: options.hasPinGuard ?? false,
        wantsIccid: () => this.#server.takesReports,
        onChange: (isUrgent) => this.#server.onSlotChange(this.slots[slotNr], isUrgent),
      }));
    this.#maps = new BankMaps(bankId, this.slots);
    const gate = new RideOutGate({ identity, clock, admit: (...args) => this.#greet(...args) });
    this.#listener = new Listener({
      address,
      transport,
      clock,
      component: "remsimBankd",
      problems: bankProblems,
      log: getLog("DRSPRO"),
      onHello: (peer, hello) => gate.greet(peer, hello),
    });
    this.#server = new ServerLink({
      server,
      transport,
      clock,
      identity,
      bankId,
      advertise,
      slots: this.slots,
      maps: this.#maps,
      problems,
      onRevoked: (list) => {
        this.#listener.setRevoked(list);
        gate.setRevoked(list);
      },
    });
    watchReaders((slotNr, state) => {
      if (state.noPcscd === undefined) bankProblems.clear("noPcscd");
      else bankProblems.raise("noPcscd", { reason: state.noPcscd }, { afterMs: SETTLE_MS });
      this.slots[slotNr].onReader(state);
    });
  }

  get address(): Address {
    return this.#listener.address;
  }

  get hasServer(): boolean {
    return this.#server.state === "CONNECTED";
  }

  /** Describes the server link and each slot, a line for each. */
  describe(): string[] {
    const slots = this.slots.map((slot) => `${bankSlotName(slot.bank)}: ${slot.describe()}`);
    return [`Server link: ${this.#server.state}`, ...slots];
  }

  /** Closes all links and powers the cards down. */
  async close(): Promise<void> {
    this.#server.close();
    // The sessions end first, so that clients who ride out lost links are told not to wait.
    const poweredDown = Promise.all(this.slots.map((slot) => slot.close()));
    await this.#listener.close();
    await within(CLOSE_TIMEOUT_MS, poweredDown, this.#options.clock);
    this.#expiryWatch[Symbol.dispose]();
    this.problems.close();
  }

  #greet(peer: InboundPeer, { msg, tag }: Pdu): PeerHandler | undefined {
    const from = formatAddress(peer.address);
    if (msg.kind !== "connectClientReq") {
      log.error(`Closing ${from}: it sent ${msg.kind}, but this is the port for clients`);
      return;
    }
    const { knowsLevel2 } = unpackClientIdentity(msg.body.identity);
    const additions = knowsLevel2 ? { level: ADDITIONS_LEVEL } : undefined;
    const welcome = (result: Result): void =>
      peer.send(
        { kind: "connectClientRes", body: { identity: this.#identity, result, additions } },
        tag,
      );
    const refuse = (result: Result, reason: string): undefined => {
      log[this.#refusals.levelFor(reason, "notice")](`Refusing ${from}: ${reason}`);
      welcome(result);
    };
    const client = msg.body.clientSlot;
    if (!client) return refuse("illegalClientId", "it names no client slot");
    const slot = this.#maps.slotOf(client);
    if (!slot) return refuse("cardNotPresent", `${clientSlotName(client)} has no map`);
    if (slot.session?.isWaiting) slot.session.end("the client has connected again", "debug");
    if (slot.session) {
      return refuse("identityInUse", `${clientSlotName(client)} is already connected`);
    }
    this.#refusals.reset();
    const map = { bank: slot.bank, client };
    const tracer = this.#options.tracerFor?.(slot.bank.slotNr);
    const session = new CardSession({ peer, map, log: slot.log, tracer, welcome, knowsLevel2 });
    slot.attach(session);
    return session;
  }
}
