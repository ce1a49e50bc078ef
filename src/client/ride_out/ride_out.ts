// The client's side of a session that outlives its link, without I/O or a clock. It stands between
// the session and the link to the bankd, and hides an outage from the session:
//
//   no grant --the bankd grants a token--> linked <--resumed / link lost--> riding
//
// Whatever ends the bankd's session leads back to "no grant", where all passes straight through.
// Nothing is sent on a new link before the bankd has given its count, and the bankd gives that only
// once the old link is closed. So the count is final, and no command is sent that it already has.

import type { Log } from "../../log/log.ts";
import type { Welcome } from "../../rspro/attempt.ts";
import { MAX_UNCONFIRMED, ReplayBuffer } from "../../rspro/replay_buffer.ts";
import type { Received } from "../../rspro/link.ts";
import type { Body, Message, RideOutGrant, RideOutRequest } from "../../rspro/messages.ts";
import type { LinkState } from "../../rspro/uplink.ts";

/** While an answer is overdue by this much, the link is probed this often. */
const BUSY_PROBE_MS = 250;
/**
 * An idle link is probed three times within the hold time. The bankd may see a loss that we do not,
 * and we must be back before it gives up.
 */
const IDLE_PROBES_PER_HOLD = 3;
const IDLE_PROBE_MS = { least: 1000, most: 20_000 };
/** Time to dial, when the network returns just before the hold time is over. */
const GRACE_MS = 1000;

/** What ride-out acts on. */
export interface RideOutPorts {
  /** send, probe, drop and release act on the link to the bankd. */
  send(message: Message, tag: number): void;
  probe(): void;
  drop(reason: string): void;
  release(reason: string): void;
  /** onState and onReceive inform the session. */
  onState(state: LinkState, failure?: string): void;
  onReceive(batch: Received[]): void;
  log: Log;
}

export interface RideOutStatus {
  /** Whether the link is down while the card stays inserted. */
  riding: boolean;
  /** Whether the bankd has agreed to keep the present session. */
  granted: boolean;
  /** Outages after which the session went on, and those that ended it. */
  riddenOut: number;
  lost: number;
}

/** A session that the bankd has agreed to keep. */
interface Granted {
  token: Uint8Array;
  holdMs: number;
  replayBuffer: ReplayBuffer;
  /** Greetings that showed the token. The bankd refuses one whose number is not the highest yet. */
  attempts: number;
  answersDue: number;
  /** When the oldest answer became due. */
  dueSince: number;
  probedAt: number;
  /** When the link was lost. It is set only during an outage. */
  lostAt?: number;
}

export class RideOut {
  readonly #holdMs: number;
  readonly #ports: RideOutPorts;
  #granted: Granted | undefined;
  #riddenOut = 0;
  #lost = 0;
  /** What the log last said of a bankd that gives less than we ask. */
  #shortfall: string | undefined;

  constructor(holdMs: number, ports: RideOutPorts) {
    this.#holdMs = Math.ceil(holdMs);
    this.#ports = ports;
  }

  get status(): RideOutStatus {
    const riding = this.#granted?.lostAt !== undefined;
    return { riding, granted: !!this.#granted, riddenOut: this.#riddenOut, lost: this.#lost };
  }

  /** When onTime() is next due. */
  get deadline(): number {
    if (!this.#granted) return Infinity;
    const { lostAt, holdMs, answersDue, dueSince, probedAt } = this.#granted;
    if (lostAt !== undefined) return lostAt + holdMs + GRACE_MS;
    const { least, most } = IDLE_PROBE_MS;
    const idleAt = probedAt + Math.min(Math.max(holdMs / IDLE_PROBES_PER_HOLD, least), most);
    if (answersDue === 0) return idleAt;
    return Math.min(idleAt, Math.max(dueSince, probedAt) + BUSY_PROBE_MS);
  }

  /** What the next greeting asks for. */
  request(): RideOutRequest {
    const granted = this.#granted;
    if (!granted) return { holdMs: this.#holdMs };
    const { token, replayBuffer: { received } } = granted;
    return { holdMs: this.#holdMs, resume: { token, received, attempt: ++granted.attempts } };
  }

  /** Sends a message of the session's, now or after the outage. */
  send(message: Message, tag: number, now: number): void {
    const granted = this.#granted;
    const isCommand = message.kind === "tpduModemToCard";
    if (granted && (isCommand || message.kind === "clientSlotStatusInd")) {
      if (!granted.replayBuffer.keep(message, tag)) {
        return this.#giveUp(`more than ${MAX_UNCONFIRMED} messages wait for it`);
      }
      if (isCommand && granted.answersDue++ === 0) granted.dueSince = now;
    }
    if (granted?.lostAt === undefined) this.#ports.send(message, tag);
  }

  /** The session leaves this link for good. The bankd is told, so that it powers the card down. */
  end(): void {
    if (this.#granted) this.#ports.send({ kind: "sessionEndInd", body: {} }, 0);
    this.#forget();
  }

  /** The bankd has accepted a greeting. The state CONNECTED follows. */
  onWelcome({ additions }: Welcome, now: number): void {
    const grant = additions?.rideOut;
    if (grant?.received !== undefined) {
      const granted = this.#granted;
      const isOurs = granted?.token.toHex() === grant.token.toHex();
      if (isOurs && granted.replayBuffer.confirm(grant.received)) return;
      return this.#giveUp("it resumed a session that does not match ours");
    }
    this.onRefusal();
    this.#noteShortfall(grant);
    if (!grant) return;
    this.#granted = {
      token: grant.token,
      holdMs: Math.min(grant.holdMs, this.#holdMs),
      replayBuffer: new ReplayBuffer(),
      attempts: 0,
      answersDue: 0,
      dueSince: now,
      // The first probe is due at once: it measures the round trip.
      probedAt: -Infinity,
    };
  }

  /** The bankd has answered, and does not resume the session. */
  onRefusal(): void {
    if (!this.#granted) return;
    this.#ports.log.notice("Cannot ride the outage out: the bankd no longer has our session");
    this.#forget();
    this.#ports.onState("REESTABLISH_DELAY");
  }

  onState(state: LinkState, now: number, failure?: string): void {
    const granted = this.#granted;
    if (granted && state !== "CONNECTED") {
      if (granted.lostAt !== undefined) return;
      granted.lostAt = now;
      this.#ports.log.notice(`Riding out the outage for up to ${granted.holdMs / 1000} s`);
    } else if (granted?.lostAt === undefined) this.#ports.onState(state, failure);
    else {
      const seconds = ((now - granted.lostAt) / 1000).toFixed(1);
      this.#ports.log.notice(`Resumed the session after ${seconds} s`);
      this.#riddenOut++;
      granted.lostAt = undefined;
      granted.probedAt = -Infinity;
      for (const { message, tag } of granted.replayBuffer.unconfirmed) {
        this.#ports.send(message, tag);
      }
    }
  }

  onReceive(batch: Received[], now: number): void {
    const granted = this.#granted;
    if (!granted) return this.#ports.onReceive(batch);
    const forSession: Received[] = [];
    let fault: string | undefined, isEnded = false;
    for (const received of batch) {
      // It may have been an answer, so our count can no longer be trusted.
      if ("garbled" in received) fault = `cannot decode its message: ${received.garbled}`;
      else if (received.msg.kind === "sessionEndInd") isEnded = true;
      else if (received.msg.kind !== "receivedInd") {
        if (received.msg.kind === "tpduCardToModem") {
          this.#countAnswer(granted, received.msg.body, now);
        }
        forSession.push(received);
      } else if (!granted.replayBuffer.confirm(received.msg.body.received)) {
        fault = "its count of our messages is impossible";
      }
      if (fault || isEnded) break;
    }
    if (forSession.length > 0) this.#ports.onReceive(forSession);
    if (granted !== this.#granted) return;
    if (fault) this.#giveUp(fault);
    else if (isEnded) {
      this.#forget();
      this.#ports.release("it ended the session");
    }
  }

  onTime(now: number): void {
    const granted = this.#granted;
    if (!granted || now < this.deadline) return;
    if (granted.lostAt !== undefined) {
      return this.#giveUp(`the outage has lasted longer than ${granted.holdMs / 1000} s`);
    }
    granted.probedAt = now;
    this.#ports.probe();
  }

  #countAnswer(granted: Granted, { followUp }: Body<"tpduCardToModem">, now: number): void {
    // An answer that announces a follow-up leaves that one's answer due.
    if (!followUp) granted.answersDue = Math.max(0, granted.answersDue - 1);
    granted.dueSince = now;
    const confirmation = granted.replayBuffer.noteReceived();
    if (confirmation) this.#ports.send(confirmation, 0);
  }

  #noteShortfall(grant: RideOutGrant | undefined): void {
    const shortfall = !grant
      ? "This bankd cannot ride out a lost link, so --ride-out has no effect"
      : grant.holdMs < this.#holdMs
      ? `This bankd rides out a lost link for ${grant.holdMs / 1000} s at most`
      : undefined;
    if (shortfall && shortfall !== this.#shortfall) this.#ports.log.notice(shortfall);
    this.#shortfall = shortfall;
  }

  #giveUp(reason: string): void {
    this.#forget();
    this.#ports.drop(reason);
    this.#ports.onState("REESTABLISH_DELAY");
  }

  #forget(): void {
    if (this.#granted?.lostAt !== undefined) this.#lost++;
    this.#granted = undefined;
  }
}
