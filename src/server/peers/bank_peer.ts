import type { Address } from "../../net/address.ts";
import { formatIp } from "../../rspro/ip.ts";
import type { Received } from "../../rspro/link.ts";
import type { InboundPeer } from "../../rspro/listener.ts";
import type { Body, Result } from "../../rspro/messages.ts";
import type { SlotMap } from "../../rspro/slot_map.ts";
import type { CardReport } from "../cards/inventory.ts";
import type { Assignment } from "../maps/map_table.ts";
import { bankPeerName } from "../place.ts";
import { logUnexpected } from "./unexpected.ts";

/** Requests that a bankd may leave unanswered: enough to unmap and map 1,024 slots twice. */
export const MAX_UNANSWERED = 4096;

type Mapping = Body<"createMappingReq">;

/** What a bankd's messages lead to. */
export interface BankEvents {
  onCreated(assignment: Assignment, result: Result): void;
  onRemoved(assignment: Assignment): void;
  onCard(report: CardReport): void;
  onProblems(report: Body<"problemsInd">): void;
  /** It has reported each of its slots once. `held` are the maps that it had when it connected. */
  onCardsComplete(held: Mapping[]): void;
  /** Its answers can no longer be matched to requests. */
  onBroken(reason: string): void;
}

/** A connected bankd. Answers belong to requests by their order: the C bankd echoes no tag. */
export class BankPeer {
  readonly name: string;
  /** Whether it knows level 2 of our additions, which its first report of problems shows. */
  knowsLevel2 = false;
  /** Removals that await their answer. */
  readonly removing: Assignment[] = [];
  /** Maps that it still serves from an earlier run of the server, by the name of their client. */
  readonly leftovers: Map<string, SlotMap> = new Map();
  readonly #creating: Assignment[] = [];
  readonly #events: BankEvents;
  /** How many of `removing` are of each slot. */
  readonly #removalCounts = new Map<number, number>();
  /** What to call with the answer to each allowPinReq, by its tag. */
  readonly #pinRequests = new Map<number, (refusal: string | undefined) => void>();
  #lastTag = 0;
  #held: Mapping[] = [];
  #isCardWanted = false;

  constructor(
    readonly inbound: InboundPeer,
    readonly hello: Body<"connectBankReq">,
    readonly since: Date,
    events: BankEvents,
  ) {
    this.name = bankPeerName(hello.bankId);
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
    const leased = this.knowsLevel2 ? assignment.leased : undefined;
    this.inbound.send({ kind: "createMappingReq", body: { ...mappingOf(assignment), leased } });
    this.#await(this.#creating, assignment);
  }

  remove(assignment: Assignment): void {
    this.inbound.send({
      kind: "removeMappingReq",
      body: { client: assignment.client, bank: assignment.bank },
    });
    this.#countRemoval(assignment, 1);
    this.#await(this.removing, assignment);
  }

  /** Whether it has yet to acknowledge the end of a map of this slot. */
  isRemoving(slotNr: number): boolean {
    return Boolean(this.#removalCounts.get(slotNr));
  }

  /** Tells it whether it has a reason to read idle cards again, if that has changed or `isNews`. */
  setCardWanted(wanted: boolean, { isNews }: { isNews: boolean }): void {
    if (!this.knowsLevel2 || (wanted === this.#isCardWanted && !isNews)) return;
    this.#isCardWanted = wanted;
    this.inbound.send({ kind: "cardWantedInd", body: { wanted } });
  }

  /** Asks it to allow one last try of a PIN. Disposing of the result stops the wait for its answer. */
  allowPin(body: Body<"allowPinReq">, onAnswer: (refusal: string | undefined) => void): Disposable {
    const tag = ++this.#lastTag;
    this.#pinRequests.set(tag, onAnswer);
    this.inbound.send({ kind: "allowPinReq", body }, tag);
    return { [Symbol.dispose]: () => this.#pinRequests.delete(tag) };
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
    const { msg, tag } = received;
    const { additions, bankId, numberOfSlots } = this.hello;
    if (msg.kind === "createMappingRes" && this.#creating.length > 0) {
      this.#events.onCreated(this.#creating.shift()!, msg.body.result);
    } else if (msg.kind === "removeMappingRes" && this.removing.length > 0) {
      // Whatever the result, the bankd does not hold the map now.
      this.#countRemoval(this.removing[0], -1);
      this.#events.onRemoved(this.removing.shift()!);
    } else if (msg.kind === "cardInd" && additions && msg.body.slotNr < numberOfSlots) {
      this.#events.onCard(msg.body);
    } else if (msg.kind === "heldMappingsInd" && additions) {
      this.#held = msg.body.mappings.filter(({ bank }) => bank.bankId === bankId);
    } else if (msg.kind === "cardsCompleteInd" && additions) {
      this.#events.onCardsComplete(this.#held.splice(0));
    } else if (msg.kind === "problemsInd" && additions) {
      this.knowsLevel2 = true;
      this.#events.onProblems(msg.body);
    } else if (msg.kind === "allowPinRes") this.#pinRequests.get(tag)?.(msg.body.refusal);
    else if (msg.kind !== "resetStateRes") logUnexpected(this.name, received);
  }

  #countRemoval({ bank: { slotNr } }: Assignment, change: number): void {
    this.#removalCounts.set(slotNr, (this.#removalCounts.get(slotNr) ?? 0) + change);
  }

  #await(queue: Assignment[], assignment: Assignment): void {
    queue.push(assignment);
    if (this.#creating.length + this.removing.length > MAX_UNANSWERED) {
      this.#events.onBroken(`it has left ${MAX_UNANSWERED} requests unanswered`);
    }
  }
}

function mappingOf({ client, bank, iccid }: Assignment): Mapping {
  return { client, bank, iccid };
}
