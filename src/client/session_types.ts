// What goes into the session and what comes out. `Ticket` is whatever ties a result to its caller.

import type { Level } from "../log/levels.ts";
import type { Address } from "../net/address.ts";
import type { Received } from "../rspro/link.ts";
import type { BankSlot, ClientSlot, Lines, Message } from "../rspro/messages.ts";
import type { LinkState } from "../rspro/uplink.ts";

export type Peer = "server" | "bankd";

/** Why a command has no answer, for people. After any of these it may or may not have run. */
export const FAILURE_TEXT = {
  noCard: "there is no card",
  cardLost: "the card was lost",
  timeout: "the card did not answer in time",
  reset: "a reset overtook it",
  tooMany: "too many commands are unanswered",
  badLength: "it is not 5-260 bytes long",
} as const;

export type Failure = keyof typeof FAILURE_TEXT;

/** A card's response, or why there is none. */
export type Outcome = Uint8Array | Failure;

export interface SessionSettings {
  clientSlot: ClientSlot;
  /** Stands in for the card's ATR. Without it, there is no card until its ATR is known. */
  atr?: Uint8Array;
  /** Keep `atr` whatever the card's is. */
  ignoreCardAtr?: boolean;
  /** Rewrite the card's ATR so that a board can honour it. */
  atrCompat?: boolean;
  commandTimeoutMs: number;
}

export interface Mapping {
  bankSlot: BankSlot;
  bankd: Address;
}

/** The session as event scripts and status reports see it. Never changed, only replaced. */
export interface SessionSnapshot {
  readonly server: LinkState;
  readonly bankd: LinkState;
  readonly clientSlot: ClientSlot;
  readonly mapping?: Mapping;
  readonly lines: Lines;
  /** What our bankd last said of its card. It lasts as long as the link. */
  readonly identity?: CardIdentity;
}

/** A card's ICCID and IMSI, each in upper-case hex digits, or missing if it is not known. */
export interface CardIdentity {
  readonly iccid?: string;
  readonly imsi?: string;
}

/**
 * One insertion of a card, with the identity that it had then. Commands name the insertion, so that
 * none meant for one card reaches the next.
 */
export interface InsertedCard extends CardIdentity {
  /** The ATR to present. */
  readonly atr: Uint8Array;
  /** Names the card for read-ahead, by its bank slot and its own ATR. */
  readonly key: string;
  /** `atr` is a stand-in. If the card's own comes, the card is inserted anew without a reset. */
  readonly isProvisional?: boolean;
}

export type Cause =
  | "event-server-connect"
  | "event-config-bankd"
  | "event-bankd-connect"
  | "event-modem-status"
  | "request-sim-remote"
  | "request-card-insert"
  | "request-modem-reset"
  | "request-card-remove"
  | "request-sim-local";

export interface CommandRequest<Ticket> {
  card: InsertedCard | undefined;
  command: Uint8Array;
  ticket: Ticket;
  /** How many follow-ups the bankd may run behind the command. Only for a bankd of level 2. */
  maxFollowUps?: number;
}

export type Input<Ticket> =
  | { kind: "link"; peer: Peer; state: LinkState }
  /** Messages come in batches, so that a doubled answer is dropped before the next command leaves. */
  | { kind: "received"; peer: Peer; batch: Received[] }
  | { kind: "command" } & CommandRequest<Ticket>
  | { kind: "lines"; lines: Lines }
  /** Whether there is a modem to give a card to. A new session assumes that there is. */
  | { kind: "modem"; attached: boolean }
  /** The card's state is in doubt. Closing the link makes the bankd power it down. */
  | { kind: "reinsert"; reason: string }
  /** The operator restarts the modem. A card is reset and inserted again, with no removal. */
  | { kind: "restart" }
  /** The deadline may have passed. */
  | { kind: "time" };

export type Effect<Ticket> =
  | { kind: "send"; peer: Peer; message: Message; tag: number }
  /** Leave the bankd, for that of this mapping if there is one. */
  | { kind: "dial"; mapping: Mapping | undefined }
  /** Close the bankd link as broken, and reconnect. */
  | { kind: "drop"; reason: string }
  /** With `followUp`, the bankd runs that command next, and the ticket gets its outcome too. */
  | { kind: "outcome"; ticket: Ticket; outcome: Outcome; followUp?: Uint8Array }
  /** An ATR has become known: first the stand-in, then the card's. */
  | { kind: "atr"; atr: Uint8Array }
  | { kind: "insert"; card: InsertedCard }
  | { kind: "remove" }
  | { kind: "event"; cause: Cause; snapshot: SessionSnapshot }
  | { kind: "log"; level: Level; text: string };

/** Whether the lines keep a card from running: it is in reset or has no power. */
export function isResetOrUnpowered(lines: Lines): boolean {
  return lines.resetActive || lines.vccPresent === false;
}
