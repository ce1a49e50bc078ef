// Answers a peer's greeting, and decides between two peers that claim one id.

import { getLog } from "../../log/log.ts";
import { formatAddress } from "../../net/address.ts";
import { RefusalLog } from "../../net/refusal_log.ts";
import { ADDITIONS_LEVEL, unpackBankHello, unpackClientIdentity } from "../../rspro/additions.ts";
import type { InboundPeer, PeerHandler } from "../../rspro/listener.ts";
import type { Identity, Pdu, Result } from "../../rspro/messages.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { bankPeerName } from "../place.ts";
import type { Site } from "../site.ts";
import type { BankPeer } from "./bank_peer.ts";
import type { ClientPeer } from "./client_peer.ts";
import type { PeerLinks } from "./peer_links.ts";

/** The time that a link has to answer a PING when another peer claims its id. */
export const RIVAL_PROBE_MS = 3000;
/** A second claim within this time shows that a peer keeps claiming an id. */
const REPEATED_CLAIM_MS = 60_000;
/** duplicateId stays for three times the gap between the last two claims, and this much longer. */
const DUPLICATE_MARGIN_MS = 5000;
const log = getLog("DMAIN");

type Peer = BankPeer | ClientPeer;

/** What a well-formed greeting asks for. */
interface Claim {
  /** The connected peer that has the id. */
  holder(): Peer | undefined;
  accept(): PeerHandler;
  refuse(result: Result, reason: string): undefined;
}

export class Greeter {
  readonly #site: Site;
  readonly #links: PeerLinks;
  readonly #identity: Identity;
  readonly #refusals: RefusalLog;
  /** When another peer last claimed the id of each. */
  readonly #claimedAt = new WeakMap<Peer, number>();
  #isClosed = false;

  constructor(site: Site, links: PeerLinks, identity: Identity) {
    this.#site = site;
    this.#links = links;
    this.#identity = identity;
    this.#refusals = new RefusalLog(log, site.clock);
  }

  /** Takes a peer's first message. Without a handler in return, the peer is to be dismissed. */
  greet(inbound: InboundPeer, hello: Pdu): PeerHandler | undefined {
    const claim = this.#read(inbound, hello);
    if (!claim) return undefined;
    return claim.holder() ? this.#contest(inbound, claim) : claim.accept();
  }

  close(): void {
    this.#isClosed = true;
  }

  #read(inbound: InboundPeer, { msg, tag }: Pdu): Claim | undefined {
    const from = formatAddress(inbound.address);
    if (msg.kind !== "connectClientReq" && msg.kind !== "connectBankReq") {
      log.error(`Closing ${from}: it sent ${msg.kind} before identifying itself`);
      return undefined;
    }
    const isBank = msg.kind === "connectBankReq";
    const { identity, knowsLevel2 } = unpackClientIdentity(msg.body.identity);
    const hasAdditions = knowsLevel2 || (isBank ? unpackBankHello(msg.body) : msg.body).additions;
    const answer = (result: Result): void => {
      const additions = hasAdditions ? { level: ADDITIONS_LEVEL } : undefined;
      const body = { identity: this.#identity, result, additions };
      inbound.send({ kind: isBank ? "connectBankRes" : "connectClientRes", body }, tag);
    };
    const refuse = (result: Result, reason: string): undefined => {
      this.#refusals.refused(inbound.address, String(result), reason);
      answer(result);
    };
    const { type, name, software, swVersion } = identity;
    const welcome = (who: string): void => {
      log.info(`${who} connected from ${from} (${name}, ${software} ${swVersion})`);
      answer("ok");
    };
    if (type !== (isBank ? "remsimBankd" : "remsimClient")) {
      return refuse(isBank ? "illegalBankId" : "illegalClientId", `a ${type} sent ${msg.kind}`);
    }
    if (isBank) {
      const hello = unpackBankHello(msg.body);
      const accept = (): PeerHandler => {
        welcome(bankPeerName(hello.bankId));
        return this.#links.addBank(inbound, hello);
      };
      return { holder: () => this.#site.banks.get(hello.bankId), accept, refuse };
    }
    const slot = msg.body.clientSlot;
    if (!slot) return refuse("illegalClientId", "it names no client slot");
    const accept = (): PeerHandler => {
      welcome(clientSlotName(slot));
      return this.#links.addClient(inbound, identity, slot, knowsLevel2);
    };
    return { holder: () => this.#site.clients.get(clientSlotName(slot)), accept, refuse };
  }

  /**
   * The newcomer may be the holder itself, back from a crash that closed no link. So the holder is
   * sent a PING, and the newcomer is answered once that shows whether the old link lives.
   */
  #contest(inbound: InboundPeer, claim: Claim): PeerHandler {
    let handler: PeerHandler | undefined, hasLeft = false;
    const decide = async (): Promise<void> => {
      let holder = claim.holder(), probed: Peer | undefined;
      while (holder && holder !== probed) {
        await (probed = holder).inbound.probe(RIVAL_PROBE_MS);
        if (this.#isClosed) return;
        holder = claim.holder();
      }
      if (holder) {
        const where = formatAddress(holder.inbound.address);
        claim.refuse("identityInUse", `${holder.name} is already connected from ${where}`);
        inbound.dismiss();
        this.#noteDuplicate(holder, inbound);
      } else if (!hasLeft) handler = claim.accept();
    };
    decide();
    return {
      onReceive: (received) => handler?.onReceive(received),
      onClose: (reason, cause) => {
        hasLeft = true;
        handler?.onClose(reason, cause);
      },
    };
  }

  #noteDuplicate(holder: Peer, { address }: InboundPeer): void {
    const now = this.#site.clock.now(), gapMs = now - (this.#claimedAt.get(holder) ?? -Infinity);
    this.#claimedAt.set(holder, now);
    if (gapMs > REPEATED_CLAIM_MS) return;
    // The port is left out, since each attempt has another.
    this.#site.problems.at(holder.name)
      .raise("duplicateId", { address: address.host }, { forMs: 3 * gapMs + DUPLICATE_MARGIN_MS });
  }
}
