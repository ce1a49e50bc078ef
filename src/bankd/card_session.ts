import { describeCommand, describeResponse, SecretTracker } from "../iso7816/masking.ts";
import { HEADER_LENGTH, MAX_COMMAND_LENGTH } from "../iso7816/tpdu.ts";
import type { Log } from "../log/log.ts";
import type { Received } from "../rspro/link.ts";
import { type Body, type Lines, NO_FLAGS, type Result } from "../rspro/messages.ts";
import { sameBankSlot, sameClientSlot } from "../rspro/slots.ts";
import { errorText } from "../text/error_text.ts";
import { atrPacket, commandPacket, type Tracer } from "../trace/gsmtap.ts";
import type { InboundPeer, PeerHandler } from "../rspro/listener.ts";
import { mapName, type SlotMap } from "../rspro/slot_map.ts";
import type { PoweredCard } from "./cards.ts";
import { FollowUps } from "./follow_ups.ts";

/** Commands and line changes that a client may send ahead. */
export const MAX_WAITING = 4096;

interface CommandJob {
  command: Uint8Array;
  tag: number;
  /** How many commands of our own may follow it. */
  maxFollowUps: number;
}

/** Something for the card, or the fault that ends the session when its turn comes. */
type Job = CommandJob | { lines: Lines } | { fault: string };

type CardIdentity = Body<"cardIdentityInd">;

/** A card whose `identity` is read before the ATR is sent, and after each command and reset. */
type ServedCard = PoweredCard & { readonly identity?: CardIdentity };

export interface SessionOptions {
  peer: InboundPeer;
  map: SlotMap;
  log: Log;
  tracer: Tracer | undefined;
  /** Whether the client has announced level 2 of our additions. */
  knowsLevel2?: boolean;
  /** Answers the client's connectClientReq. */
  welcome(result: Result): void;
}

/** One client connection's use of a card. What it sends runs in order, each thing once. */
export class CardSession implements PeerHandler {
  /** Once set, nothing more reaches the card or the client. */
  ended = false;
  /** The client has been told that there is no card, and has stayed. */
  isWaiting = false;
  commands = 0;
  readonly #options: SessionOptions;
  readonly #secrets = new SecretTracker();
  #jobs: Job[] = [];
  #wake = (): void => {};
  // The card starts out running, so that a first indication of no power or of reset is an edge.
  #powered = true;
  #inReset = false;
  /** Made when the client first asks for a follow-up, so that other clients pay nothing for it. */
  #followUps: FollowUps | undefined;
  #sentIdentity: CardIdentity = {};

  constructor(options: SessionOptions) {
    this.#options = options;
  }

  onReceive(received: Received): void {
    const job = this.#jobFor(received);
    if (!job) return;
    if (this.isWaiting) return this.end("there is no card for what it sent", "debug");
    if (this.#jobs.length >= MAX_WAITING) {
      return this.end(`it sent more than ${MAX_WAITING} commands ahead`, "error");
    }
    this.#jobs.push(job);
    this.#wake();
  }

  onClose(reason: string): void {
    // Most clients hang up when told that there is no card, and dial again every few seconds.
    this.end(reason, this.isWaiting ? "debug" : "info");
  }

  /** Closes the link. What waits is dropped; what the card is working on is left to finish. */
  end(reason: string, level: keyof Omit<Log, "debugging">): void {
    if (this.ended) return;
    this.ended = true;
    this.#jobs = [];
    this.#options.log[level](`Closed the link of ${mapName(this.#options.map)}: ${reason}`);
    this.#options.peer.dismiss();
    this.#wake();
  }

  /** Tells the client that there is no card. If it stays, it gets the ATR of one that comes. */
  keepWaiting(): void {
    if (this.ended || this.isWaiting) return;
    this.isWaiting = true;
    this.#options.welcome("cardNotPresent");
    if (this.#jobs.length > 0) this.end("there is no card for what it sent", "debug");
  }

  /** Serves the client until the session has ended and the card is idle. */
  async serve(card: ServedCard): Promise<void> {
    if (this.ended) return;
    const { peer, map, log, tracer, welcome } = this.#options;
    try {
      if (card.atr.length === 0) throw new Error("The card gave no ATR");
      if (!this.isWaiting) welcome("ok");
      this.isWaiting = false;
      this.#sendIdentity(card.identity);
      peer.send({ kind: "setAtrReq", body: { slot: map.client, atr: card.atr } });
      tracer?.write(atrPacket(card.atr));
      log.info(`Serving ${mapName(map)}, ATR ${card.atr.toHex()}`);
      while (!this.ended) {
        const job = this.#jobs.shift();
        if (!job) await new Promise<void>((resolve) => this.#wake = resolve);
        else if ("command" in job) await this.#transmit(card, job);
        else if ("lines" in job) await this.#changeLines(card, job.lines);
        else this.end(job.fault, "error");
        this.#sendIdentity(card.identity);
      }
    } catch (error) {
      // The card may have run the command, so it is never tried again; the client learns by the
      // closed link that it failed.
      this.end(errorText(error), "error");
    }
  }

  /** Tells a client of level 2 the card's ICCID and IMSI, unless it already has these. */
  #sendIdentity({ iccid, imsi }: CardIdentity = {}): void {
    const { peer, knowsLevel2 } = this.#options;
    if (!knowsLevel2 || this.ended) return;
    if (iccid === this.#sentIdentity.iccid && imsi === this.#sentIdentity.imsi) return;
    this.#sentIdentity = { iccid, imsi };
    peer.send({ kind: "cardIdentityInd", body: this.#sentIdentity });
  }

  #jobFor(received: Received): Job | undefined {
    if ("garbled" in received) return { fault: `cannot decode its message: ${received.garbled}` };
    const { msg, tag } = received;
    if (msg.kind === "setAtrRes") return undefined;
    if (msg.kind !== "tpduModemToCard" && msg.kind !== "clientSlotStatusInd") {
      return { fault: `it sent an unexpected ${msg.kind}` };
    }
    const { bank, client } = this.#options.map;
    const { toBankSlot, fromClientSlot } = msg.body;
    if (!sameBankSlot(toBankSlot, bank) || !sameClientSlot(fromClientSlot, client)) {
      const named = mapName({ bank: toBankSlot, client: fromClientSlot });
      return { fault: `it sent a ${msg.kind} for ${named}` };
    }
    if (msg.kind === "clientSlotStatusInd") return { lines: msg.body.slotPhysStatus };
    const { length } = msg.body.data;
    if (length >= HEADER_LENGTH && length <= MAX_COMMAND_LENGTH) {
      return { command: msg.body.data, tag, maxFollowUps: msg.body.maxFollowUps ?? 0 };
    }
    return { fault: `its command has ${length} bytes, not ${HEADER_LENGTH}-${MAX_COMMAND_LENGTH}` };
  }

  async #transmit(card: PoweredCard, job: CommandJob): Promise<void> {
    const { peer, map, log, tracer } = this.#options;
    const { command, tag } = job;
    const isSecret = this.#secrets.hidesResponse(command);
    if (log.debugging) log.debug(`> ${describeCommand(command)}`);
    this.commands++;
    const data = await card.transmit(command);
    if (data.length < 2) throw new Error("The card's answer has no status word");
    this.#secrets.noteResponse(command, data);
    const body = {
      fromBankSlot: map.bank,
      toClientSlot: map.client,
      flags: NO_FLAGS,
      data,
      ...this.#followUp(job, data),
    };
    if (!this.ended) peer.send({ kind: "tpduCardToModem", body }, tag);
    if (log.debugging) log.debug(`< ${describeResponse(data, isSecret)}`);
    tracer?.write(commandPacket(command, data));
  }

  /** Queues the follow-up of a job if it has one, and returns the field that announces it. */
  #followUp(job: CommandJob, response: Uint8Array): { followUp: Uint8Array } | undefined {
    const { command, tag, maxFollowUps } = job;
    if (maxFollowUps > 0) this.#followUps ??= new FollowUps();
    const followUp = this.#followUps?.after(command, response);
    // Anything that the client has sent meanwhile means that the modem wants something else.
    if (!followUp || maxFollowUps === 0 || this.#jobs.length > 0 || this.ended) return undefined;
    this.#jobs.push({ command: followUp, tag, maxFollowUps: maxFollowUps - 1 });
    return { followUp };
  }

  /** Resets on edges: cold when power falls, warm when reset rises with power on. */
  async #changeLines(card: PoweredCard, { resetActive, vccPresent }: Lines): Promise<void> {
    const cold = vccPresent === false;
    const isEdge = cold ? this.#powered : resetActive && !this.#inReset;
    this.#powered = vccPresent ?? this.#powered;
    this.#inReset = resetActive;
    if (!isEdge) return;
    this.#options.log.debug(`${cold ? "Cold" : "Warm"} reset`);
    this.#followUps?.reset();
    await card.reset(cold);
    this.#options.tracer?.write(atrPacket(card.atr));
  }
}
