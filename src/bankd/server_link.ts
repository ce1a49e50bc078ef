import { getLog } from "../log/log.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { SERVER_NAME } from "../net/tls/names.ts";
import type { RevocationList } from "../net/revocation.ts";
import type { Transport } from "../net/transport.ts";
import type { ProblemSet } from "../problems/problem_set.ts";
import { offersLevel2, packBankHello } from "../rspro/additions.ts";
import { parseIp } from "../rspro/ip.ts";
import type { Received } from "../rspro/link.ts";
import type { Body, Identity, Message } from "../rspro/messages.ts";
import { ProblemReports } from "../rspro/problem_reports.ts";
import { RevokedReader } from "../rspro/revoked.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";
import { type LinkState, Uplink } from "../rspro/uplink.ts";
import type { Clock } from "../time/clock.ts";
import type { BankMaps } from "./bank_maps.ts";
import { CardReports } from "./card_reports.ts";
import { CardSearch } from "./card_search.ts";
import type { SlotScheduler } from "./slot_scheduler.ts";

const log = getLog("DMAIN");

export interface ServerLinkOptions {
  server: Address;
  transport: Transport;
  clock: Clock;
  identity: Identity;
  bankId: number;
  /** Where the server is to send clients, if not to the address that we dial from. */
  advertise: Address | undefined;
  slots: SlotScheduler[];
  maps: BankMaps;
  problems: ProblemSet;
  /** Gets the whole list of revoked certificates. */
  onRevoked(list: RevocationList): void;
}

/** A bankd's link to its server, for maps and for reports of cards and problems. It dials at once. */
export class ServerLink {
  /** Whether the server, when last reached, was one that takes reports of cards. */
  takesReports = false;
  readonly #options: ServerLinkOptions;
  readonly #uplink: Uplink;
  readonly #search: CardSearch;
  #revoked = new RevokedReader();
  #knowsLevel2 = false;
  #reports: CardReports | undefined;
  #problemReports: ProblemReports | undefined;

  constructor(options: ServerLinkOptions) {
    const { server, transport, clock, identity, bankId, advertise, slots } = options;
    this.#options = options;
    this.#search = new CardSearch(clock, () => slots.forEach((slot) => slot.reread()));
    const additions = {
      advertise: advertise && { ip: parseIp(advertise.host), port: advertise.port },
    };
    const body = packBankHello({ identity, bankId, numberOfSlots: slots.length, additions });
    this.#uplink = new Uplink({
      peer: "server",
      transport,
      clock,
      log: getLog("DRSPRO"),
      hello: () => ({ kind: "connectBankReq", body }),
      onWelcome: (welcome) => {
        this.takesReports = welcome.additions !== undefined;
        this.#knowsLevel2 = offersLevel2(welcome);
      },
      problems: options.problems.at(`B${bankId}`),
      onState: (state) => this.#onState(state),
      onReceive: (batch) => batch.forEach((received) => this.#obey(received)),
    });
    this.#uplink.connect(server, SERVER_NAME);
  }

  get state(): LinkState {
    return this.#uplink.state;
  }

  onSlotChange(slot: SlotScheduler, isUrgent: boolean): void {
    this.#reports?.onChange(slot, isUrgent);
  }

  close(): void {
    this.#uplink.disconnect();
  }

  #onState(state: LinkState): void {
    const { slots, clock, advertise, bankId, problems, maps } = this.#options;
    this.#revoked = new RevokedReader();
    this.#search.stop();
    this.#reports?.close();
    this.#problemReports?.[Symbol.dispose]();
    this.#reports = this.#problemReports = undefined;
    if (state !== "CONNECTED") return;
    const send = (message: Message): void => void this.#uplink.send(message);
    if (this.#knowsLevel2) {
      this.#problemReports = new ProblemReports({ problems, peer: `B${bankId}`, clock, send });
    } else maps.removeLeases();
    if (this.takesReports) {
      const mappings = slots.flatMap(({ bank, client, isLeased }) =>
        client ? [{ client, bank, leased: isLeased || undefined }] : []
      );
      this.#uplink.send({ kind: "heldMappingsInd", body: { mappings } });
      for (const slot of slots) slot.tryCard();
      this.#reports = new CardReports({
        slots,
        clock,
        knowsLevel2: this.#knowsLevel2,
        send,
        // The server must know of a wrong PIN before it lends the card again.
        beforeRelease: () => this.#problemReports?.flush(),
      });
    } else if (advertise) {
      log.error(
        `This server does not know --advertise, and will not send clients to ` +
          `${formatAddress(advertise)}; use "osmo-remsim server"`,
      );
    }
  }

  /** Lets a client spend one last try of a PIN. Returns why not, if it cannot. */
  #allowPin({ slotNr, client, iccid }: Body<"allowPinReq">): string | undefined {
    const slot = this.#options.slots.at(slotNr);
    if (!slot) return `the bank has no slot ${slotNr}`;
    const { card, pins: { guard } } = slot, name = bankSlotName(slot.bank);
    if (!guard) return `the bankd of ${name} runs without --pin-guard, so it holds back no PIN`;
    if (!card.isPresent) return `${name} has no card`;
    if (iccid !== undefined && iccid !== card.iccid) return `${name} does not show ICCID ${iccid}`;
    guard.allow(clientSlotName(client), this.#options.clock.now());
    slot.log.notice(`${clientSlotName(client)} may spend one last try of a PIN`);
  }

  #obey(received: Received): void {
    const uplink = this.#uplink;
    // The server matches answers to requests by their order, so none may be skipped.
    if ("garbled" in received) return uplink.drop(`cannot decode its message: ${received.garbled}`);
    if (uplink.state !== "CONNECTED") return;
    const { maps, slots, onRevoked } = this.#options;
    const { msg, tag } = received;
    if (msg.kind === "createMappingReq") {
      uplink.send({ kind: "createMappingRes", body: { result: maps.create(msg.body) } }, tag);
    } else if (msg.kind === "removeMappingReq") {
      uplink.send({ kind: "removeMappingRes", body: { result: maps.remove(msg.body) } }, tag);
    } else if (msg.kind === "resetStateReq") {
      maps.removeAll();
      uplink.send({ kind: "resetStateRes", body: { result: "ok" } }, tag);
    } else if (msg.kind === "keepMappingsInd") maps.keepOnly(msg.body.mappings);
    else if (msg.kind === "revokedInd") {
      const list = this.#revoked.push(msg.body);
      if (list) onRevoked(list);
    } else if (msg.kind === "cardWantedInd") {
      if (msg.body.wanted) this.#search.start();
      else this.#search.stop();
    } else if (msg.kind === "forgetPinInd") {
      slots.at(msg.body.slotNr)?.pins.clearProblems();
      this.#problemReports?.flush();
    } else if (msg.kind === "allowPinReq") {
      uplink.send({ kind: "allowPinRes", body: { refusal: this.#allowPin(msg.body) } }, tag);
    } else if (msg.kind === "errorInd") {
      log.error(`The server reports an error: ${msg.body.errorString ?? msg.body.code}`);
    } else log.notice(`Ignoring an unexpected ${msg.kind} from the server`);
  }
}
