// The server's view of a connected client and of a connected bankd.
import { getLog } from "../../log/log.ts";
import { type Address, formatAddress, isLoopback } from "../../net/address.ts";
import { formatIp, parseIp } from "../../rspro/ip.ts";
import type { Received } from "../../rspro/link.ts";
import type { BankSlot, Body, ClientSlot, Identity, Result } from "../../rspro/messages.ts";
import { clientSlotName, sameBankSlot } from "../../rspro/slots.ts";
import type { InboundPeer } from "../../rspro/listener.ts";
import type { SlotMap } from "../../rspro/slot_map.ts";
import type { CardReport } from "../cards/inventory.ts";
import type { Assignment } from "../maps/map_table.ts";

/** Requests that a bankd may leave unanswered: enough to unmap and map 1,024 slots twice. */
export const MAX_UNANSWERED = 4096;
/** A client that is sent here has no map. The bank slot that goes with it means nothing. */
const NO_BANKD: Address = { host: "0.0.0.0", port: 0 };
const NO_SLOT: BankSlot = { bankId: 0, slotNr: 0 };
const log = getLog("DMAIN");

/** Logs a message that the server has no use for. */
function ignore(name: string, received: Received): void {
  if ("garbled" in received) {
    log.error(`Cannot decode a message from ${name}: ${received.garbled}`);
  } else if (received.msg.kind === "errorInd") {
    const { code, errorString = "" } = received.msg.body;
    log.error(`${name} reports ${code} ${errorString}`.trimEnd());
  } else log.notice(`Ignoring an unexpected ${received.msg.kind} from ${name}`);
}

/** A connected client slot. */
export class ClientPeer {
  readonly name: string;
  readonly since: Date = new Date();
  /** What it was last told on this link. While undefined, it may have a map from an earlier link. */
  #told: { assignment: Assignment; bankd: string } | "unmapped" | undefined;
  #lastRemoved: Assignment | undefined;
  #unanswered = 0;

  constructor(
    readonly inbound: InboundPeer,
    readonly identity: Identity,
    readonly slot: ClientSlot,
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
      return ignore(this.name, received);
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

/** What a bankd's messages lead to. */
export interface BankEvents {
  onCreated(assignment: Assignment, result: Result): void;
  onRemoved(assignment: Assignment): void;
  onCard(report: CardReport): void;
  /** It has reported each of its slots once. `held` are the maps that it had when it connected. */
  onCardsComplete(held: SlotMap[]): void;
  /** Its answers can no longer be matched to requests. */
  onBroken(reason: string): void;
}

/** A connected bankd. Answers belong to requests by their order: the C bankd echoes no tag. */
export class BankPeer {
  readonly name: string;
  readonly since: Date = new Date();
  /** Removals that await their answer. */
  readonly removing: Assignment[] = [];
  /** Maps that it still serves from an earlier run of the server, by the name of their client. */
  readonly leftovers: Map<string, SlotMap> = new Map();
  readonly #creating: Assignment[] = [];
  readonly #events: BankEvents;
  #held: SlotMap[] = [];

  constructor(
    readonly inbound: InboundPeer,
    readonly hello: Body<"connectBankReq">,
    events: BankEvents,
  ) {
    this.name = `B${hello.bankId}`;
    this.#events = events;
  }

  /** What it advertises, or else the address that it connected from and `defaultPort`. */
  addressForClients(defaultPort: number): Address {
    const advertised = this.hello.additions?.advertise;
    const host = advertised && formatIp(advertised.ip);
    const namesHost = host !== undefined && host !== "0.0.0.0" && host !== "::";
    return {
      host: namesHost ? host : this.inbound.address.host,
      port: advertised?.port || defaultPort,
    };
  }

  create(assignment: Assignment): void {
    assignment.state = "UNACKNOWLEDGED";
    assignment.announced = true;
    this.inbound.send({ kind: "createMappingReq", body: mappingOf(assignment) });
    this.#await(this.#creating, assignment);
  }

  remove(assignment: Assignment): void {
    this.inbound.send({
      kind: "removeMappingReq",
      body: { client: assignment.client, bank: assignment.bank },
    });
    this.#await(this.removing, assignment);
  }

  /** Makes a bankd of ours drop every other map. Osmocom's has no message for that. */
  keepOnly(assignments: Assignment[]): void {
    if (!this.hello.additions) return;
    this.inbound.send({ kind: "keepMappingsInd", body: { mappings: assignments.map(mappingOf) } });
  }

  /** Makes it drop all its maps. */
  reset(): void {
    this.inbound.send({ kind: "resetStateReq", body: {} });
  }

  receive(received: Received): void {
    if ("garbled" in received) {
      return this.#events.onBroken(`cannot decode its message: ${received.garbled}`);
    }
    const { msg } = received;
    const { additions, bankId, numberOfSlots } = this.hello;
    if (msg.kind === "createMappingRes" && this.#creating.length > 0) {
      this.#events.onCreated(this.#creating.shift()!, msg.body.result);
    } else if (msg.kind === "removeMappingRes" && this.removing.length > 0) {
      // Whatever the result, the bankd does not hold the map now.
      this.#events.onRemoved(this.removing.shift()!);
    } else if (msg.kind === "cardInd" && additions && msg.body.slotNr < numberOfSlots) {
      this.#events.onCard(msg.body);
    } else if (msg.kind === "heldMappingsInd" && additions) {
      this.#held = msg.body.mappings.filter(({ bank }) => bank.bankId === bankId);
    } else if (msg.kind === "cardsCompleteInd" && additions) {
      this.#events.onCardsComplete(this.#held.splice(0));
    } else if (msg.kind !== "resetStateRes") ignore(this.name, received);
  }

  #await(queue: Assignment[], assignment: Assignment): void {
    queue.push(assignment);
    if (this.#creating.length + this.removing.length > MAX_UNANSWERED) {
      this.#events.onBroken(`it has left ${MAX_UNANSWERED} requests unanswered`);
    }
  }
}

function mappingOf({ client, bank, iccid }: Assignment): Body<"createMappingReq"> {
  return { client, bank, iccid };
}
