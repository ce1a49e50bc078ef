// One slot's life cycle, without I/O or a clock: inputs go in, effects come out.
//
//   unmapped --mapping--> dialling --bankd accepts--> awaiting the ATR --ATR or 2 s--> inserted
//
// Losing the bankd goes back to dialling, another ATR to awaiting, and a new mapping or none to the
// start. The server only hands out mappings, so losing it changes nothing.
//
// A command is sent once, while a card is inserted, and never kept for later. Each ticket gets
// exactly one outcome: the answer at its place in the order, or a failure. An answer that
// announces a follow-up renews the ticket for that.

import { parseAtr } from "../iso7816/atr.ts";
import { HEADER_LENGTH, MAX_COMMAND_LENGTH } from "../iso7816/tpdu.ts";
import type { Level } from "../log/levels.ts";
import { formatAddress } from "../net/address.ts";
import { formatIp } from "../rspro/ip.ts";
import type { Received } from "../rspro/link.ts";
import { type Body, type Lines, type Message, NO_FLAGS } from "../rspro/messages.ts";
import { bankSlotName, clientSlotName, sameBankSlot, sameClientSlot } from "../rspro/slots.ts";
import type { LinkState } from "../rspro/uplink.ts";
import { InsertionPolicy } from "./insertion_policy.ts";
import {
  type Cause,
  type CommandRequest,
  type Effect,
  type Failure,
  type Input,
  type InsertedCard,
  isResetOrUnpowered,
  type Mapping,
  type Peer,
  type SessionSettings,
  type SessionSnapshot,
} from "./session_types.ts";
import { MAX_UNANSWERED, Unanswered } from "./unanswered.ts";

/** After an unreadable frame, which was most likely the answer, a command waits only this long. */
const AFTER_GARBLED_MS = 2000;
const RUNNING: Lines = { resetActive: false, vccPresent: true, clkActive: true };
const OK = { result: "ok" } as const;

export class Session<Ticket> {
  readonly #settings: SessionSettings;
  readonly #unanswered = new Unanswered<Ticket>();
  #insertion: InsertionPolicy;
  #snapshot: SessionSnapshot;
  #card: InsertedCard | undefined;
  #cardAnswered = false;
  #attached = true;
  #now = 0;
  #effects: Effect<Ticket>[] = [];

  constructor(settings: SessionSettings) {
    this.#settings = settings;
    this.#insertion = new InsertionPolicy(settings);
    const lines = { resetActive: false, vccPresent: false, clkActive: false };
    this.#snapshot = { server: "INIT", bankd: "INIT", clientSlot: settings.clientSlot, lines };
  }

  get snapshot(): SessionSnapshot {
    return this.#snapshot;
  }

  /** Whether the bankd owes an answer. */
  get busy(): boolean {
    return this.#unanswered.length > 0;
  }

  /** When the next `time` input is due. */
  get deadline(): number {
    return Math.min(this.#unanswered.deadline, this.#insertAt, this.#insertion.promptAt);
  }

  /** Takes one input at the time `now`, in milliseconds, and returns what to do, in order. */
  handle(input: Input<Ticket>, now: number): Effect<Ticket>[] {
    this.#now = now;
    const effects: Effect<Ticket>[] = this.#effects = [];
    switch (input.kind) {
      case "command":
        this.#onCommand(input);
        break;
      case "received":
        this.#onBatch(input.peer, input.batch);
        break;
      case "lines":
        this.#onLines(input.lines);
        break;
      case "link":
        this.#onLink(input.peer, input.state);
        break;
      case "modem":
        this.#attached = input.attached;
        if (!input.attached) this.#remove();
        break;
      case "reinsert":
        if (this.#card) this.#drop(input.reason);
        break;
      case "restart":
        this.#restart();
        break;
      case "time":
        if (now >= this.#unanswered.deadline) {
          this.#drop("no usable answer to a command in time", "timeout");
        }
        if (now >= this.#insertion.promptAt) this.#promptForAtr();
    }
    this.#checkOrder();
    // Never insert on a link change: messages that came with the bankd's welcome are still unread,
    // and a stray answer among them must not be taken for that of the first command.
    if (now >= this.#insertAt && input.kind !== "link") this.#insert();
    return effects;
  }

  get #insertAt(): number {
    return this.#card || !this.#attached ? Infinity : this.#insertion.dueAt;
  }

  #onCommand({ card, command: data, ticket, maxFollowUps }: CommandRequest<Ticket>): void {
    if (!card || card !== this.#card) return this.#fail([ticket], "noCard");
    if (data.length < HEADER_LENGTH || data.length > MAX_COMMAND_LENGTH) {
      return this.#fail([ticket], "badLength");
    }
    if (this.#unanswered.length >= MAX_UNANSWERED) {
      return this.#fail([ticket], "tooMany");
    }
    this.#unanswered.add(ticket, this.#now + this.#settings.commandTimeoutMs, maxFollowUps);
    const { clientSlot: fromClientSlot, mapping } = this.#snapshot;
    const body = { fromClientSlot, toBankSlot: mapping!.bankSlot, flags: NO_FLAGS, data };
    this.#send("bankd", {
      kind: "tpduModemToCard",
      body: maxFollowUps ? { ...body, maxFollowUps } : body,
    });
  }

  #onLines(lines: Lines): void {
    const { lines: old, bankd } = this.#snapshot;
    this.#snapshot = { ...this.#snapshot, lines };
    if (bankd === "CONNECTED") this.#reportLines(lines);
    if (isResetOrUnpowered(lines)) this.#fail(this.#unanswered.abandon(), "reset");
    const names = ["resetActive", "vccPresent", "clkActive"] as const;
    if (names.some((name) => lines[name] !== old[name])) this.#events("event-modem-status");
  }

  /** Some banks send the ATR only once they know the lines, and only for a card that may run. */
  #promptForAtr(): void {
    const { lines } = this.#snapshot;
    this.#insertion.prompted();
    this.#reportLines(!this.#card && isResetOrUnpowered(lines) ? RUNNING : lines);
  }

  #reportLines(slotPhysStatus: Lines): void {
    const { clientSlot: fromClientSlot, mapping } = this.#snapshot;
    const body = { fromClientSlot, toBankSlot: mapping!.bankSlot, slotPhysStatus };
    this.#send("bankd", { kind: "clientSlotStatusInd", body });
  }

  #onLink(peer: Peer, state: LinkState): void {
    const old = this.#snapshot[peer];
    if (state === old) return;
    this.#snapshot = { ...this.#snapshot, [peer]: state };
    if (peer === "server") {
      if (state === "CONNECTED") this.#events("event-server-connect");
    } else if (state === "CONNECTED") {
      this.#insertion.linkUp(this.#now);
      this.#events("event-bankd-connect");
      if (this.#settings.atr) this.#effects.push({ kind: "atr", atr: this.#settings.atr });
    } else if (old === "CONNECTED") this.#bankdGone(state);
  }

  #onBatch(peer: Peer, batch: Received[]): void {
    const due = this.#unanswered.length;
    if (peer === "bankd" && due > 1 && batch.length > due) {
      const answers = batch.filter((received) =>
        "msg" in received && received.msg.kind === "tpduCardToModem" &&
        this.#isOurs(received.msg.body) && !received.msg.body.followUp
      );
      // Answers carry no id, so there is no telling which of them is the stray one.
      if (answers.length > due) return this.#drop("more answers than commands");
    }
    for (let i = 0; i < batch.length; i++) {
      this.#onReceived(peer, batch[i]);
      this.#checkOrder();
    }
  }

  #checkOrder(): void {
    if (this.#unanswered.ambiguous) this.#drop("an answer may be missing");
  }

  #isOurs({ fromBankSlot, toClientSlot }: Body<"tpduCardToModem">): boolean {
    const { clientSlot, mapping } = this.#snapshot;
    return sameClientSlot(toClientSlot, clientSlot) &&
      sameBankSlot(fromBankSlot, mapping!.bankSlot);
  }

  #onReceived(peer: Peer, received: Received): void {
    if (this.#snapshot[peer] !== "CONNECTED") return;
    if ("garbled" in received) {
      this.#log("error", `Cannot decode a message from the ${peer}: ${received.garbled}`);
      if (peer === "bankd") this.#unanswered.doubt(this.#now + AFTER_GARBLED_MS);
      return;
    }
    const { msg, tag } = received;
    if (peer === "bankd") {
      if (msg.kind === "tpduCardToModem") return this.#onAnswer(msg.body);
      if (msg.kind === "setAtrReq") return this.#onAtr(msg.body, tag);
      if (msg.kind === "cardIdentityInd") return this.#onIdentity(msg.body);
    } else if (msg.kind === "configClientBankReq") return this.#onMapping(msg.body, tag);
    else if (msg.kind === "resetStateReq") {
      this.#send(peer, { kind: "resetStateRes", body: OK }, tag);
      return this.#remap(undefined);
    } else if (msg.kind === "configClientIdReq") {
      this.#send(peer, { kind: "configClientIdRes", body: OK }, tag);
      if (sameClientSlot(msg.body.clientSlot, this.#snapshot.clientSlot)) return;
      this.#log("info", `The server names us ${clientSlotName(msg.body.clientSlot)}`);
      // The bankd link was opened under the old name, so it must be opened again.
      return this.#redial({ clientSlot: msg.body.clientSlot });
    }
    if (msg.kind === "errorInd") {
      const { severity, code, errorString = "no details" } = msg.body;
      this.#log("error", `The ${peer} reports a ${severity} error, ${code}: ${errorString}`);
    } else this.#log("notice", `Ignoring a message from the ${peer}: ${msg.kind}`);
  }

  #onMapping({ bankSlot, bankd: { ip, port } }: Body<"configClientBankReq">, tag: number): void {
    const host = formatIp(ip);
    const result = host || port === 0 ? "ok" : "illegalBankId";
    this.#send("server", { kind: "configClientBankRes", body: { result } }, tag);
    if (port === 0) this.#remap(undefined);
    else if (host) this.#remap({ bankSlot, bankd: { host, port } });
    else this.#log("error", "The server gave a bankd address that is neither IPv4 nor IPv6");
  }

  #onAtr({ slot, atr }: Body<"setAtrReq">, tag: number): void {
    const ours = sameClientSlot(slot, this.#snapshot.clientSlot);
    const result = ours ? "ok" : "illegalClientId";
    this.#send("bankd", { kind: "setAtrRes", body: { result } }, tag);
    if (!ours) return this.#log("error", `Dropping an ATR for ${clientSlotName(slot)}`);
    const old = this.#insertion.cardAtr;
    if (old?.toHex() === atr.toHex()) return;

    this.#insertion.atrReceived(atr);
    const presented = this.#insertion.atr!;
    if (this.#card && (old || this.#card.atr.toHex() !== presented.toHex())) {
      if (old) this.#insertion.cardSwapped(this.#now, this.#cardAnswered);
      this.#remove();
    }
    if (this.#settings.ignoreCardAtr) return;
    const { problem, offersT0 } = parseAtr(presented);
    if (problem) this.#log("notice", `The card's ATR ${atr.toHex()} is odd: ${problem}`);
    if (!offersT0) this.#log("notice", `The card's ATR offers no T=0; try --atr-compat`);
    this.#effects.push({ kind: "atr", atr: presented });
  }

  #onIdentity({ iccid, imsi }: Body<"cardIdentityInd">): void {
    // Both reach event scripts, so anything but hex digits counts as not known.
    const digits = (text = ""): string | undefined =>
      /^[\da-f]+$/i.test(text) ? text.toUpperCase() : undefined;
    this.#snapshot = { ...this.#snapshot, identity: { iccid: digits(iccid), imsi: digits(imsi) } };
  }

  #onAnswer(answer: Body<"tpduCardToModem">): void {
    const { fromBankSlot: from, toClientSlot: to, data, followUp } = answer;
    if (!this.#isOurs(answer)) {
      this.#log("error", `Dropping an answer from ${bankSlotName(from)} to ${clientSlotName(to)}`);
      return this.#unanswered.doubt(Infinity);
    }
    if (followUp && !this.#unanswered.allowsFollowUp) {
      return this.#drop("a follow-up that nothing asked for");
    }
    const deadline = this.#now + this.#settings.commandTimeoutMs;
    const entry = followUp ? this.#unanswered.renew(deadline) : this.#unanswered.shift(deadline);
    if (!entry) return this.#log("error", "Dropping an answer that nothing asked for");
    this.#cardAnswered = true;
    if (!("ticket" in entry)) return this.#log("debug", "Dropping an answer that a reset overtook");
    this.#effects.push({
      kind: "outcome",
      ticket: entry.ticket!,
      outcome: data,
      ...followUp && { followUp },
    });
  }

  #remap(mapping: Mapping | undefined): void {
    const describe = (mapping?: Mapping): string =>
      mapping ? `${bankSlotName(mapping.bankSlot)} at ${formatAddress(mapping.bankd)}` : "no card";
    if (describe(mapping) === describe(this.#snapshot.mapping)) return;
    this.#log("info", `Mapped to ${describe(mapping)}`);
    this.#redial({ mapping });
    this.#events("event-config-bankd");
  }

  #redial(change: Partial<SessionSnapshot>): void {
    this.#snapshot = { ...this.#snapshot, ...change };
    const { mapping } = this.#snapshot;
    this.#effects.push({ kind: "dial", mapping });
    this.#bankdGone(mapping ? "REESTABLISH" : "INIT");
    this.#insertion = new InsertionPolicy(this.#settings);
  }

  #drop(reason: string, failure?: Failure): void {
    this.#effects.push({ kind: "drop", reason });
    this.#bankdGone("REESTABLISH_DELAY", failure);
  }

  #bankdGone(state: LinkState, failure?: Failure): void {
    this.#snapshot = { ...this.#snapshot, bankd: state };
    if (this.#card) this.#insertion.cardLeft(this.#now, this.#cardAnswered);
    this.#remove(failure);
    if (this.#snapshot.identity) this.#snapshot = { ...this.#snapshot, identity: undefined };
    this.#unanswered.clear();
    this.#insertion.linkDown();
  }

  #insert(): void {
    const { atr, cardAtr } = this.#insertion;
    const { bankSlot } = this.#snapshot.mapping!;
    const isProvisional = !cardAtr && !this.#settings.ignoreCardAtr;
    const key = `${bankSlotName(bankSlot)} ${cardAtr?.toHex()}`;
    this.#card = { atr: atr!, key, isProvisional, ...this.#snapshot.identity };
    this.#cardAnswered = false;
    this.#log("info", `Card inserted, ATR ${atr!.toHex()}`);
    this.#effects.push({ kind: "insert", card: this.#card });
    this.#events("request-sim-remote", "request-card-insert", "request-modem-reset");
  }

  #restart(): void {
    if (!this.#card) return this.#events("request-modem-reset");
    this.#fail(this.#unanswered.abandon(), "reset");
    // Commands sent ahead may have moved the card, and not every modem resets it in turn.
    this.#reportLines({ ...this.#snapshot.lines, vccPresent: false });
    this.#reportLines(this.#snapshot.lines);
    this.#insert();
  }

  #remove(failure: Failure = "cardLost"): void {
    if (!this.#card) return;
    this.#card = undefined;
    this.#fail(this.#unanswered.abandon(), failure);
    this.#log("info", "Card removed");
    this.#effects.push({ kind: "remove" });
    this.#events("request-card-remove", "request-sim-local", "request-modem-reset");
  }

  #fail(tickets: Ticket[], outcome: Failure): void {
    for (const ticket of tickets) this.#effects.push({ kind: "outcome", ticket, outcome });
  }

  #send(peer: Peer, message: Message, tag = 0): void {
    this.#effects.push({ kind: "send", peer, message, tag });
  }

  #events(...causes: Cause[]): void {
    for (const cause of causes) {
      this.#effects.push({ kind: "event", cause, snapshot: this.#snapshot });
    }
  }

  #log(level: Level, text: string): void {
    this.#effects.push({ kind: "log", level, text });
  }
}
