// What the coming, the messages and the leaving of a greeted peer do to the site.

import { getLog } from "../../log/log.ts";
import { isRevoked, type RevocationLists } from "../../net/revocation.ts";
import { bankName } from "../../net/tls/names.ts";
import type { Credential } from "../../net/transport.ts";
import type { InboundPeer, PeerHandler } from "../../rspro/listener.ts";
import { type Body, type ClientSlot, type Identity, MAX_ID } from "../../rspro/messages.ts";
import { revokedMessages } from "../../rspro/revoked.ts";
import { printable } from "../../text/printable.ts";
import { timeOfDay } from "../../time/clock.ts";
import type { CardReport } from "../cards/inventory.ts";
import { AWAY_MS } from "../problems/derived_problems.ts";
import { ReportedProblems } from "../problems/reported_problems.ts";
import type { Site } from "../site.ts";
import { BankPeer } from "./bank_peer.ts";
import { ClientPeer } from "./client_peer.ts";

const log = getLog("DMAIN");
const decoder = new TextDecoder();

export class PeerLinks {
  readonly #site: Site;
  readonly #reported: ReportedProblems;
  /** By bank id, the certificate with which each bank that is away was last connected. */
  readonly #lastCredentials = new Map<number, Credential | undefined>();
  #revoked: RevocationLists | undefined;

  constructor(site: Site) {
    this.#site = site;
    this.#reported = new ReportedProblems(site.problems, site.clock);
  }

  addClient(
    inbound: InboundPeer,
    identity: Identity,
    slot: ClientSlot,
    knowsLevel2: boolean,
  ): PeerHandler {
    const site = this.#site;
    const client = new ClientPeer(inbound, identity, slot, this.#now(), knowsLevel2);
    // The revoked certificates go before any map, so that a client never dials a revoked bank.
    this.#tellClientRevoked(client);
    site.delivery.addClient(client);
    site.touched.client(slot);
    site.update();
    return {
      onReceive: (received) => {
        const msg = "msg" in received ? received.msg : undefined;
        if (msg?.kind === "clientInfoInd") this.#onClientInfo(client, msg.body);
        else if (msg?.kind === "problemsInd") this.#reported.take(client.name, 0, msg.body);
        else client.receive(received);
      },
      onClose: (reason) => {
        log.info(`${client.name} left: ${reason}`);
        site.delivery.removeClient(client);
        this.#onLeft(client, 0);
        site.touched.client(slot);
        site.update();
      },
    };
  }

  addBank(inbound: InboundPeer, hello: Body<"connectBankReq">): PeerHandler {
    const site = this.#site, { bankId, numberOfSlots } = hello;
    const bank: BankPeer = new BankPeer(inbound, hello, this.#now(), {
      onCreated: (assignment, result) => site.delivery.onCreated(assignment, result),
      onRemoved: (assignment) => {
        site.delivery.onRemoved(assignment);
        site.inventory.endSession(assignment.bank);
        site.touched.slot(assignment.bank);
      },
      onCard: (report) => this.#onCard(bankId, report),
      onProblems: (report) => {
        this.#reported.take(bank.name, numberOfSlots, report);
        site.touched.bankIds.add(bankId);
      },
      onCardsComplete: (held) => {
        this.#onCardsComplete(bank);
        site.delivery.onHeld(bank, held);
      },
      // This can be called in the middle of a change of the allocator's, so the bank is removed later.
      onBroken: (reason) => {
        inbound.dismiss();
        queueMicrotask(() => this.#removeBank(bank, reason));
      },
    });
    // The revoked certificates go before any map, so that a bankd never serves a revoked client.
    this.#tellBankRevoked(bank);
    this.#lastCredentials.delete(bankId);
    site.remembered.remember(bank.name, {
      name: null,
      numberOfSlots,
      lastSeen: bank.since.toISOString(),
    });
    site.expectedBanks.onConnected(bankId);
    site.delivery.addBank(bank);
    if (!hello.additions) this.#onCardsComplete(bank);
    this.#touchBank(bank);
    site.update(AWAY_MS);
    return {
      onReceive: (received) => {
        bank.receive(received);
        site.update();
      },
      onClose: (reason) => this.#removeBank(bank, reason),
    };
  }

  /** Tells the peers which certificates are revoked, and takes the clients from a revoked bank. */
  setRevoked(lists: RevocationLists): void {
    this.#revoked = lists;
    for (const bank of this.#site.banks.values()) this.#tellBankRevoked(bank);
    for (const client of this.#site.clients.values()) this.#tellClientRevoked(client);
    for (const bankId of this.#lastCredentials.keys()) this.#checkRevoked(bankId);
  }

  /** A peer with a revoked certificate has dialled. After a restart, only that shows a revoked bank. */
  onRevokedPeer({ names }: Credential): void {
    for (let bankId = 0; bankId <= MAX_ID; bankId++) {
      const isUnknown = !this.#site.banks.has(bankId) && !this.#lastCredentials.has(bankId);
      if (isUnknown && names.includes(bankName(bankId))) this.#site.delivery.revokeBank(bankId);
    }
  }

  /** The server is stopping. */
  close(): void {
    const { clients, banks, remembered } = this.#site;
    for (const { name } of [...clients.values(), ...banks.values()]) {
      remembered.noteSeen(name, this.#now());
    }
    this.#reported.close();
  }

  #onClientInfo(client: ClientPeer, { hasBoard, name }: Body<"clientInfoInd">): void {
    client.givenName = name && printable(decoder.decode(name)) || undefined;
    if (client.givenName) log.info(`${client.name} is named ${client.givenName}`);
    if (!hasBoard) return;
    const lastSeen = this.#now().toISOString();
    this.#site.remembered.remember(client.name, {
      name: client.givenName ?? null,
      numberOfSlots: null,
      lastSeen,
    });
  }

  #onCard(bankId: number, report: CardReport): void {
    const { inventory, allocator, history, touched, clock } = this.#site;
    const slot = { bankId, slotNr: report.slotNr };
    const old = inventory.report(slot);
    const iccids = inventory.update(bankId, report, timeOfDay(clock));
    const record = inventory.report(slot)!;
    history.card(record);
    touched.slot(slot);
    // A client that comes or goes changes nothing for the card's twins, of which there may be many.
    const isSame = old?.iccid === record.iccid && `${old?.shownIccids}` === `${record.shownIccids}`;
    if (isSame) allocator.follow(iccids);
    else this.#follow(iccids);
  }

  #onCardsComplete(bank: BankPeer): void {
    const { inventory, allocator, expectedBanks } = this.#site, { bankId } = bank.hello;
    expectedBanks.onComplete(bankId);
    const iccids = inventory.complete(bankId);
    allocator.followBank(bankId);
    this.#follow(iccids);
    this.#touchBank(bank);
  }

  #removeBank(bank: BankPeer, reason: string): void {
    const site = this.#site, { bankId } = bank.hello;
    if (site.banks.get(bankId) !== bank) return;
    log.notice(`${bank.name} left: ${reason}`);
    bank.inbound.dismiss();
    site.delivery.removeBank(bank);
    this.#lastCredentials.set(bankId, bank.inbound.credential);
    this.#checkRevoked(bankId);
    site.allocator.awaitBank(bankId);
    site.expectedBanks.onLeft(bankId);
    this.#follow(site.inventory.forget(bankId));
    // A wrong PIN must keep its sender from other cards while the bank reconnects.
    this.#onLeft(bank, AWAY_MS);
    this.#touchBank(bank);
    site.update(AWAY_MS);
  }

  #onLeft({ name }: BankPeer | ClientPeer, keepProblemsMs: number): void {
    this.#site.remembered.noteSeen(name, this.#now());
    this.#site.problems.clear(name, "duplicateId");
    this.#reported.drop(name, keepProblemsMs);
  }

  #follow(iccids: string[]): void {
    this.#site.allocator.follow(iccids);
    for (const iccid of iccids) this.#site.touched.iccids.add(iccid);
  }

  #touchBank({ hello: { bankId, numberOfSlots } }: BankPeer): void {
    const { touched, table } = this.#site;
    touched.bankIds.add(bankId);
    for (let slotNr = 0; slotNr < numberOfSlots; slotNr++) touched.slot({ bankId, slotNr });
    for (const { client } of table.assignmentsOf(bankId)) touched.client(client);
  }

  #tellBankRevoked({ hello, inbound }: BankPeer): void {
    if (!this.#revoked || !hello.additions) return;
    for (const message of revokedMessages(this.#revoked.all)) inbound.send(message);
  }

  #tellClientRevoked({ knowsLevel2, inbound }: ClientPeer): void {
    if (!this.#revoked || !knowsLevel2 || !inbound.credential) return;
    for (const message of revokedMessages(this.#revoked.forClients)) inbound.send(message);
  }

  #checkRevoked(bankId: number): void {
    if (this.#revoked && isRevoked(this.#lastCredentials.get(bankId), this.#revoked.all)) {
      this.#site.delivery.revokeBank(bankId);
    }
  }

  #now(): Date {
    return new Date(timeOfDay(this.#site.clock));
  }
}
