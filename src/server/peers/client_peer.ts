import { getLog } from "../../log/log.ts";
import { type Address, formatAddress, isLoopback } from "../../net/address.ts";
import { parseIp } from "../../rspro/ip.ts";
import type { Received } from "../../rspro/link.ts";
import type { InboundPeer } from "../../rspro/listener.ts";
import type { BankSlot, ClientSlot, Identity } from "../../rspro/messages.ts";
import { clientSlotName, sameBankSlot } from "../../rspro/slots.ts";
import type { Assignment } from "../maps/map_table.ts";
import { logUnexpected } from "./unexpected.ts";

/** A client that is sent here has no map. The bank slot that goes with it means nothing. */
const NO_BANKD: Address = { host: "0.0.0.0", port: 0 };
const NO_SLOT: BankSlot = { bankId: 0, slotNr: 0 };
const log = getLog("DMAIN");

/** A connected client slot. */
export class ClientPeer {
  readonly name: string;
  /** What the client's configuration calls the slot. */
  givenName: string | undefined;
  /** What it was last told on this link. While undefined, it may have a map from an earlier link. */
  #told: { assignment: Assignment; bankd: string } | "unmapped" | undefined;
  #lastRemoved: Assignment | undefined;
  #unanswered = 0;

  constructor(
    readonly inbound: InboundPeer,
    readonly identity: Identity,
    readonly slot: ClientSlot,
    readonly since: Date,
    /** Whether it knows level 2 of our additions to RSPRO. */
    readonly knowsLevel2: boolean,
  ) {
    this.name = clientSlotName(slot);
  }

  /** Points the client at its bankd, unless it is there already. */
  map(assignment: Assignment, bankd: Address): void {
    const before = this.#told;
    this.#told = { assignment, bankd: formatAddress(bankd) };
    const isThere = typeof before === "object" && before.bankd === this.#told.bankd &&
      sameBankSlot(before.assignment.bank, assignment.bank);
    if (isThere) return;
    this.#configure(assignment.bank, bankd);
    if (isLoopback(bankd.host) && !isLoopback(this.inbound.address.host)) {
      log.notice(
        `${this.name} is sent to a bankd at ${bankd.host}, which only this host can reach; ` +
          "give that bankd the server's network address with -i, or use --advertise",
      );
    }
  }

  /**
   * Tells the client that it has no card, unless it has been sent a newer assignment than `assignment`.
   * Leave `assignment` out to end a map that the server does not know of.
   */
  unmap(assignment?: Assignment): void {
    const told = this.#told;
    if (told === "unmapped") return;
    const hasNewerAssignment = told && told.assignment !== assignment &&
      told.assignment.state !== "WITHDRAWN";
    if (hasNewerAssignment) return;
    this.#told = "unmapped";
    this.#lastRemoved = assignment;
    this.#configure(assignment?.bank ?? NO_SLOT, NO_BANKD);
  }

  /** Whether it has been sent a map or a removal on this link. */
  get wasTold(): boolean {
    return this.#told !== undefined;
  }

  /** The assignment whose removal the client has not been sent, or has not acknowledged. */
  get missedRemoval(): Assignment | undefined {
    const told = this.#told;
    if (told === "unmapped") return this.#unanswered > 0 ? this.#lastRemoved : undefined;
    return told?.assignment.state === "WITHDRAWN" ? told.assignment : undefined;
  }

  receive(received: Received): void {
    if ("garbled" in received || received.msg.kind !== "configClientBankRes") {
      return logUnexpected(this.name, received);
    }
    this.#unanswered = Math.max(0, this.#unanswered - 1);
    const { result } = received.msg.body;
    if (result !== "ok") log.error(`${this.name} refused its map with ${result}`);
  }

  #configure(bankSlot: BankSlot, { host, port }: Address): void {
    const body = { bankSlot, bankd: { ip: parseIp(host), port } };
    this.#unanswered++;
    this.inbound.send({ kind: "configClientBankReq", body });
  }
}
