import type { Category } from "../log/levels.ts";
import { getLog, type Log } from "../log/log.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { type ProblemScope, ProblemSet } from "../problems/problem_set.ts";
import { packClientIdentity } from "../rspro/additions.ts";
import { ownIdentity } from "../rspro/identity.ts";
import { PONG_TIMEOUT_MS } from "../rspro/keepalive.ts";
import type { ClientAdditions, Lines } from "../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";
import { Uplink, type UplinkOptions } from "../rspro/uplink.ts";
import { tcp } from "../net/tcp.ts";
import type { Transport } from "../net/transport.ts";
import { bankName, SERVER_NAME } from "../net/tls/names.ts";
import { type Clock, systemClock } from "../time/clock.ts";
import { Alarm } from "../time/alarm.ts";
import type { Tracer } from "../trace/gsmtap.ts";
import { EventScript } from "./event_script.ts";
import type { CommandHistoryStore } from "./read_ahead/command_history_store.ts";
import { ReadAhead } from "./read_ahead/read_ahead.ts";
import { Recorder } from "./recorder.ts";
import { ResumableUplink, type ResumableUplinkOptions } from "./ride_out/resumable_uplink.ts";
import { eventVariables } from "./script_variables.ts";
import { ServerReports } from "./server_reports.ts";
import { Session } from "./session.ts";
import {
  type Effect,
  type Input,
  type InsertedCard,
  isResetOrUnpowered,
  type Outcome,
  type Peer,
  type SessionSettings,
} from "./session_types.ts";
import type { SlotStatus } from "./slot_status.ts";

export const DEFAULT_COMMAND_TIMEOUT_MS = 60_000;

export interface SlotSettings extends SessionSettings {
  server: Address;
  /** What the operator calls the slot, such as `modem1`. */
  name?: string;
  /** The problems of the whole process. Without it, the slot keeps a set of its own. */
  problems?: ProblemSet;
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

/** What steering a modem needs of its board, beyond inserting and removing a card. */
export interface BoardControl {
  /** Whether the board is wired to the modem's reset line. */
  readonly canResetModem: boolean;
  /** Pulses that line, and changes nothing else. */
  resetModem(): void;
  /** Resolves once the board has taken all that was sent to it, or has been lost. */
  flush(): Promise<void>;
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

type Done = (outcome: Outcome) => void;

/** One remote SIM: runs a session on real links, timers and scripts. */
export class SlotRunner {
  readonly clock: Clock;
  /** Where the parts of this slot raise and clear its problems. */
  readonly problems: ProblemScope;
  readonly #problemSet: ProblemSet;
  readonly #serverReports: ServerReports;
  readonly #transport: Transport;
  readonly #settings: SlotSettings;
  readonly #frontend: Frontend;
  readonly #session: Session<Done>;
  readonly #links: { server: Uplink; bankd: Uplink | ResumableUplink };
  readonly #log: Log;
  readonly #recorder: Recorder;
  readonly #readAhead: ReadAhead | undefined;
  readonly #script: EventScript | undefined;
  readonly #alarm: Alarm;
  /** The card that the frontend was last told of. The session may already be further. */
  #card: InsertedCard | undefined;
  #effects: Effect<Done>[] = [];
  #applying = false;
  #answeredAt = -Infinity;

  constructor(settings: SlotSettings, frontend: Frontend) {
    this.#settings = settings;
    this.#frontend = frontend;
    this.clock = settings.clock ?? systemClock;
    this.#transport = settings.transport ?? tcp;
    this.#alarm = new Alarm(() => this.#feed({ kind: "time" }), this.clock);
    this.#session = new Session(settings);
    this.#recorder = new Recorder(getLog("DMAIN", this.#logName), settings.tracers ?? []);
    this.#log = this.log("DMAIN");
    const where = clientSlotName(settings.clientSlot);
    this.#problemSet = settings.problems ?? new ProblemSet(this.clock, getLog("DMAIN"));
    this.problems = this.#problemSet.at(where);
    this.#serverReports = new ServerReports({
      problems: this.#problemSet,
      where,
      name: settings.name,
      hasBoard: frontend.hasBoard ?? false,
      clock: this.clock,
      send: (message) => this.#links.server.send(message),
    });
    const toBankd = this.#linkOptions("bankd");
    this.#links = {
      server: new Uplink(this.#linkOptions("server")),
      bankd: settings.rideOutMs
        ? new ResumableUplink(settings.rideOutMs, toBankd)
        : new Uplink(toBankd),
    };
    if (settings.eventScript) this.#script = new EventScript(settings.eventScript, this.#log);
    if (settings.readAhead) {
      this.#readAhead = new ReadAhead({
        send: (command, done) => this.#send(command, done),
        reinsert: (reason) => this.#feed({ kind: "reinsert", reason }),
        now: () => this.clock.now(),
      }, settings.historyStore?.order);
    }
  }

  start(): void {
    this.#links.server.connect(this.#settings.server, SERVER_NAME);
  }

  /** Removes the card, closes the links and waits for the event script. */
  async stop(): Promise<void> {
    this.setAttached(false);
    const closing = [this.#links.server.disconnect(), this.#links.bankd.disconnect()];
    this.#alarm.cancel();
    if (this.#settings.problems) this.#problemSet.clear(clientSlotName(this.#settings.clientSlot));
    else this.#problemSet.close();
    const tracers = (this.#settings.tracers ?? []).map((tracer) => tracer.close());
    const saving = this.#settings.historyStore?.save();
    await Promise.all([...closing, ...tracers, saving, this.#script?.finish()]);
  }

  /**
   * Sends a TPDU, which must not change afterwards, to the card. `done` is called exactly once,
   * perhaps before this returns.
   */
  transmit(command: Uint8Array, done: Done): void {
    const recorded = this.#recorder.command(command, done);
    if (this.#readAhead) this.#readAhead.transmit(command, recorded);
    else this.#send(command, recorded);
  }

  /** Reports the card's contacts, in order with commands. A reset fails those in flight. */
  setLines(lines: Lines): void {
    const released = isResetOrUnpowered(this.#session.snapshot.lines) && !isResetOrUnpowered(lines);
    if (released && this.#card) this.#recorder.reset(this.#card.atr);
    if (isResetOrUnpowered(lines)) this.#readAhead?.reset();
    this.#feed({ kind: "lines", lines });
  }

  /** Reports the modem's PPS request, which the board has answered by itself. */
  recordPps(request: Uint8Array): void {
    this.#log.debug(`PPS ${request.toHex()}`);
  }

  /** While no modem is attached the links stay up, but no card is inserted. */
  setAttached(attached: boolean): void {
    this.#feed({ kind: "modem", attached });
  }

  /** A log for this slot. Its errors also show in the status. */
  log(category: Category): Log {
    const log = getLog(category, this.#logName);
    const { error } = log;
    return Object.assign(log, {
      error: (text: string): void => {
        this.#recorder.noteError(text);
        error(text);
      },
    });
  }

  status(): SlotStatus {
    const { server, clientSlot, mapping, lines } = this.#session.snapshot;
    const { bankd } = this.#links;
    const address = mapping ? formatAddress(mapping.bankd) : null;
    const { encrypted } = this.#transport;
    return {
      slot: clientSlotName(clientSlot),
      server: { address: formatAddress(this.#settings.server), state: server, encrypted },
      bankd: { address, state: bankd.state, encrypted },
      mapping: mapping ? bankSlotName(mapping.bankSlot) : null,
      atr: this.#card?.atr.toHex() ?? null,
      power: !lines.vccPresent ? "off" : lines.resetActive ? "reset" : "on",
      readAhead: this.#readAhead ? { ...this.#readAhead.counters } : null,
      rideOut: bankd instanceof ResumableUplink ? bankd.status : null,
      ...this.#recorder.counters(),
    };
  }

  get #logName(): string | undefined {
    return this.#settings.named ? clientSlotName(this.#settings.clientSlot) : undefined;
  }

  #linkOptions(peer: Peer): UplinkOptions & ResumableUplinkOptions {
    const session = this.#session;
    const identity = packClientIdentity(ownIdentity("remsimClient"));
    return {
      peer,
      transport: this.#transport,
      clock: this.clock,
      log: this.log("DRSPRO"),
      hello: (additions?: ClientAdditions) => ({
        kind: "connectClientReq",
        body: { identity, clientSlot: session.snapshot.clientSlot, additions },
      }),
      onWelcome: (welcome) => peer === "server" && this.#serverReports.onWelcome(welcome),
      onState: (state) => {
        if (peer === "server") this.#serverReports.onState(state);
        this.#feed({ kind: "link", peer, state });
        this.#frontend.onLinkChange?.();
      },
      onReceive: (batch) => {
        if (peer === "bankd" && session.busy) this.#answeredAt = this.clock.now();
        this.#feed({ kind: "received", peer, batch });
        // Osmocom's bankd sets no TCP_NODELAY: a chain's next answer waits until this is acknowledged.
        if (peer === "bankd" && this.#readAhead && session.busy) this.#links.bankd.acknowledge();
      },
      // Osmocom's bankd sends its PONG only after the card's answer.
      isBusy: () =>
        peer === "bankd" &&
        (session.busy || this.clock.now() - this.#answeredAt < PONG_TIMEOUT_MS),
    };
  }

  #send(command: Uint8Array, ticket: Done): void {
    this.#feed({ kind: "command", card: this.#card, command, ticket });
  }

  #feed(input: Input<Done>): void {
    this.#effects.push(...this.#session.handle(input, this.clock.now()));
    // Applying an effect can call #feed again. Those effects are queued behind the present ones.
    if (this.#applying) return;
    this.#applying = true;
    for (let effect; (effect = this.#effects.shift());) this.#apply(effect);
    this.#applying = false;
    this.#alarm.ringBy(this.#session.deadline);
  }

  #apply(effect: Effect<Done>): void {
    switch (effect.kind) {
      case "send":
        return this.#links[effect.peer].send(effect.message, effect.tag);
      case "outcome":
        return effect.ticket(effect.outcome);
      case "dial":
        if (!effect.mapping) return void this.#links.bankd.disconnect();
        return this.#links.bankd.connect(
          effect.mapping.bankd,
          bankName(effect.mapping.bankSlot.bankId),
        );
      case "drop":
        return this.#links.bankd.drop(effect.reason);
      case "atr":
        return this.#frontend.onAtr?.(effect.atr);
      case "insert":
        this.#card = effect.card;
        this.#readAhead?.setCard(effect.card);
        this.#recorder.reset(effect.card.atr);
        return this.#frontend.onInsert(effect.card.atr);
      case "remove":
        this.#card = undefined;
        this.#readAhead?.setCard(undefined);
        return this.#frontend.onRemove();
      case "event":
        return this.#script?.run(effect.cause, {
          ...eventVariables(effect.cause, effect.snapshot, this.#settings.server),
          ...this.#frontend.scriptVariables?.(),
        });
      case "log":
        return this.#log[effect.level](effect.text);
    }
  }
}
