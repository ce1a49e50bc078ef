import type { Log } from "../../log/log.ts";
import { type Address, formatAddress } from "../../net/address.ts";
import type { Credential } from "../../net/transport.ts";
import { MAX_UNCONFIRMED } from "../../rspro/replay_buffer.ts";
import type { Received } from "../../rspro/link.ts";
import type { Body, Message, RideOutGrant } from "../../rspro/messages.ts";
import type { Clock, Timer } from "../../time/clock.ts";
import type { InboundPeer, PeerHandler } from "../../rspro/listener.ts";
import type { ResumeState } from "./resume_state.ts";

/**
 * After a pause, the greetings of all the dials that the client has given up arrive together, and
 * each resumes the session. So a resumption is logged only once its link has stood for this long,
 * or has carried a message.
 */
const SETTLE_MS = 200;

export interface ResumablePeerOptions {
  kept: ResumeState;
  clock: Clock;
  log: Log;
  /** The client has its token. From now on the session outlives its link. */
  onGranted(): void;
  onEnded(): void;
}

/**
 * A client that asked to ride out lost links. To the card's session it is one peer that stays,
 * while the links beneath it come and go.
 */
export class ResumablePeer implements InboundPeer {
  readonly kept: ResumeState;
  /** The credential and the address are those of the latest link. */
  credential?: Credential;
  address: Address;
  /** What serves the client. Whoever admits it sets this. */
  handler: PeerHandler | undefined;
  readonly #options: ResumablePeerOptions;
  /** The present link. It is missing during an outage, and after the end. */
  #link: InboundPeer | undefined;
  /** The welcome, the card's identity and its ATR are kept, to be sent again on each new link. */
  #welcome: Body<"connectClientRes"> | undefined;
  #cardIdentity: Message | undefined;
  #atr: Message | undefined;
  #giveUp: Timer | undefined;
  /** Runs from a resumption until that is logged. */
  #settling: Timer | undefined;
  #ended = false;

  constructor(link: InboundPeer, options: ResumablePeerOptions) {
    this.#link = link;
    this.#options = options;
    this.kept = options.kept;
    this.address = link.address;
    this.credential = link.credential;
  }

  get hasLink(): boolean {
    return this.#link !== undefined;
  }

  send(message: Message, tag = 0): void {
    if (this.#ended) return;
    if (message.kind === "connectClientRes" && message.body.result === "ok") {
      this.#welcome = message.body;
      this.#options.onGranted();
      return this.#link?.send(this.#welcomeWith(this.kept.firstGrant), tag);
    }
    if (message.kind === "cardIdentityInd") this.#cardIdentity = message;
    if (message.kind === "setAtrReq") this.#atr = message;
    if (message.kind === "tpduCardToModem" && !this.kept.replayBuffer.keep(message, tag)) {
      return this.end(`it has not confirmed ${MAX_UNCONFIRMED} answers`);
    }
    this.#link?.send(message, tag);
  }

  probe(timeoutMs: number): Promise<boolean> {
    return this.#link?.probe(timeoutMs) ?? Promise.resolve(false);
  }

  dismiss(): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#giveUp?.cancel();
    this.#settling?.cancel();
    if (this.#welcome) this.#link?.send({ kind: "sessionEndInd", body: {} });
    this.#link?.dismiss();
    this.#link = undefined;
    this.#options.onEnded();
  }

  /** Ends the session as a lost link would without ride-out: the card is powered down. */
  end(reason: string, cause: "lost" | "revoked" = "lost"): void {
    if (this.#ended) return;
    this.dismiss();
    this.handler?.onClose(reason, cause);
  }

  /** Moves the session to `link`, whose greeting had the tag `tag` and has been judged. */
  resume(link: InboundPeer, tag: number): void {
    // From here on the old link is not heard, so the count in the grant is final.
    this.#link?.dismiss();
    this.#giveUp?.cancel();
    this.#link = link;
    this.address = link.address;
    this.credential = link.credential;
    link.send(this.#welcomeWith(this.kept.renewedGrant), tag);
    if (this.#cardIdentity) link.send(this.#cardIdentity);
    if (this.#atr) link.send(this.#atr);
    for (const sent of this.kept.replayBuffer.unconfirmed) link.send(sent.message, sent.tag);
    this.#settling?.cancel();
    this.#settling = this.#options.clock.after(SETTLE_MS, () => this.#logResumption());
  }

  /** The handler of the present link. A link that is dismissed calls it no more. */
  get linkHandler(): PeerHandler {
    return {
      onReceive: (received) => this.#receive(received),
      onClose: (reason, cause) => {
        this.#link = undefined;
        if (cause === "lost" && this.#welcome) this.#hold(reason);
        else this.end(reason, cause);
      },
    };
  }

  #welcomeWith(rideOut: RideOutGrant): Message {
    const welcome = this.#welcome!;
    const body = { ...welcome, additions: { ...welcome.additions, rideOut } };
    return { kind: "connectClientRes", body };
  }

  #logResumption(): void {
    if (!this.#settling || !this.#link) return;
    this.#settling.cancel();
    this.#settling = undefined;
    this.#options.log.info(`Resumed the session from ${formatAddress(this.address)}`);
  }

  #hold(reason: string): void {
    const { keepMs } = this.kept;
    const level = this.#settling ? "debug" : "info";
    this.#options.log[level](`Keeping the card for up to ${keepMs / 1000} s: ${reason}`);
    this.#giveUp = this.#options.clock.after(keepMs, () => this.end("it did not come back"));
  }

  #receive(received: Received): void {
    const msg = "msg" in received ? received.msg : undefined;
    this.#logResumption();
    if (msg?.kind === "sessionEndInd") return this.end("the client ended its session");
    if (msg?.kind === "receivedInd") {
      if (!this.kept.replayBuffer.confirm(msg.body.received)) this.end("its count is impossible");
      return;
    }
    if (msg?.kind === "tpduModemToCard" || msg?.kind === "clientSlotStatusInd") {
      const confirmation = this.kept.replayBuffer.noteReceived();
      if (confirmation) this.#link?.send(confirmation);
    }
    this.handler?.onReceive(received);
  }
}
