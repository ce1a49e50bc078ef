// How a slot is set up, and what it needs of its frontend.

import type { Address } from "../net/address.ts";
import type { Transport } from "../net/transport.ts";
import type { ProblemSet } from "../problems/problem_set.ts";
import type { Clock } from "../time/clock.ts";
import type { Tracer } from "../trace/gsmtap.ts";
import type { CommandHistoryStore } from "./read_ahead/command_history_store.ts";
import type { SessionSettings } from "./session_types.ts";
import type { BoardControl } from "./steering.ts";

export interface SlotSettings extends SessionSettings {
  server: Address;
  /** What the operator calls the slot, such as `modem1`. */
  name?: string;
  /** The problems of the whole process. Without it, the slot keeps a set of its own. */
  problems?: ProblemSet;
  /** The slots of the process that are held on their local SIM, such as `C0:1`. */
  heldSlots?: Set<string>;
  eventScript?: string;
  readAhead?: boolean;
  /** Where read-ahead keeps what it learns. Without one, the slot learns for itself alone. */
  historyStore?: CommandHistoryStore;
  /** How long an outage of the bankd link may be hidden from the modem. Off if 0 or missing. */
  rideOutMs?: number;
  /** The slot closes them when it stops. */
  tracers?: Tracer[];
  /** Whether log lines name the slot, as they must when a process has several. */
  named?: boolean;
  /** Plain TCP by default. */
  transport?: Transport;
  clock?: Clock;
}

/** What a slot tells the side that has the modem or the application. */
export interface Frontend {
  /** Whether the slot is configured for a board, attached or not. A shell or a reader is not. */
  readonly hasBoard?: boolean;
  /** The board, while it is there. */
  board?(): BoardControl | undefined;
  /** Commands may be sent from now on. */
  onInsert(atr: Uint8Array): void;
  /** The card is gone. A command that was in flight has failed just before. */
  onRemove(): void;
  /** An ATR has become known: the stand-in when the bankd connects, then the card's. */
  onAtr?(atr: Uint8Array): void;
  /** A link has changed its state. */
  onLinkChange?(): void;
  /** Variables for the event script, beside the common ones. */
  scriptVariables?(): Record<string, string>;
}
