import type { Category } from "../log/levels.ts";
import { getLog, type Log } from "../log/log.ts";
import { formatAddress } from "../net/address.ts";
import { tcp } from "../net/tcp.ts";
import type { Transport } from "../net/transport.ts";
import { problemJson, type ProblemScope, ProblemSet } from "../problems/problem_set.ts";
import { PONG_TIMEOUT_MS } from "../rspro/keepalive.ts";
import type { Received } from "../rspro/link.ts";
import type { Lines } from "../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../rspro/slots.ts";
import { Alarm } from "../time/alarm.ts";
import { type Clock, systemClock, timeOfDay } from "../time/clock.ts";
import { EventScript, REMOVAL_REQUESTS } from "./event_script.ts";
import { explain, type Explanation } from "./explain/explanation.ts";
import { Observer } from "./explain/observer.ts";
import { ReadAhead } from "./read_ahead/read_ahead.ts";
import { Recorder } from "./recorder.ts";
import { ResumableUplink } from "./ride_out/resumable_uplink.ts";
import { eventVariables } from "./script_variables.ts";
import { Session } from "./session.ts";
import {
  type CardIdentity,
  type Cause,
  type Effect,
  type Input,
  type InsertedCard,
  isResetOrUnpowered,
  type Outcome,
  type Peer,
  type SessionSnapshot,
} from "./session_types.ts";
import { SlotLinks } from "./slot_links.ts";
import type { SlotStatus } from "./slot_status.ts";
import type { Frontend, SlotSettings } from "./slot_types.ts";
import { Steering } from "./steering.ts";

export const DEFAULT_COMMAND_TIMEOUT_MS = 60_000;

type Done = (outcome: Outcome, followUp?: Uint8Array) => void;

/** One remote SIM: runs a session on real links, timers and scripts. */
export class SlotRunner {
  readonly clock: Clock;
  /** Where the parts of this slot raise and clear its problems. */
  readonly problems: ProblemScope;
  readonly steering: Steering;
  readonly #problemSet: ProblemSet;
  readonly #transport: Transport;
  readonly #settings: SlotSettings;
  readonly #frontend: Frontend;
  readonly #session: Session<Done>;
  readonly #links: SlotLinks;
  readonly #log: Log;
  readonly #observer: Observer;
  readonly #recorder: Recorder;
  readonly #readAhead: ReadAhead | undefined;
  readonly #script: EventScript | undefined;
  readonly #alarm: Alarm;
  /** The card that the frontend was last told of. It lags the session while effects are queued. */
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
    const where = this.#where, hasBoard = frontend.hasBoard ?? false;
    this.#problemSet = settings.problems ?? new ProblemSet(this.clock, getLog("DMAIN"));
    this.problems = this.#problemSet.at(where, slotLog("DMAIN", settings));
    this.#observer = new Observer(this.problems, hasBoard);
    const tracers = settings.tracers ?? [];
    this.#recorder = new Recorder(slotLog("DMAIN", settings), this.clock, tracers, this.#observer);
    this.#log = this.log("DMAIN");
    this.#links = new SlotLinks({
      problems: this.#problemSet,
      scope: this.problems,
      where,
      name: settings.name,
      hasBoard,
      clock: this.clock,
      transport: this.#transport,
      log: this.log("DRSPRO"),
      rideOutMs: settings.rideOutMs,
      clientSlot: () => this.#session.snapshot.clientSlot,
      onState: (peer, state) => {
        this.#feed({ kind: "link", peer, state });
        frontend.onLinkChange?.();
      },
      onReceive: (peer, batch) => this.#onReceive(peer, batch),
      // Osmocom's bankd sends its PONG only after the card's answer.
      isBankdBusy: () =>
        this.#session.busy || this.clock.now() - this.#answeredAt < PONG_TIMEOUT_MS,
    });
    if (settings.eventScript) this.#script = new EventScript(settings.eventScript, this.#log);
    this.steering = new Steering({
      where,
      heldSlots: settings.heldSlots ?? new Set(),
      hasBoard,
      problems: this.problems,
      log: this.#log,
      script: this.#script,
      board: () => frontend.board?.(),
      hasCard: () => this.#card !== undefined,
      allowCard: (attached) => this.#feed({ kind: "modem", attached }),
      restart: () => this.#feed({ kind: "restart" }),
      selectLocalSim: () => {
        this.#onRemove();
        for (const cause of REMOVAL_REQUESTS) this.#runScript(cause, this.#session.snapshot);
      },
    });
    if (settings.readAhead) {
      this.#readAhead = new ReadAhead({
        send: (command, done, maxFollowUps) => this.#send(command, done, maxFollowUps),
        followsUp: () => this.#links.bankdFollowsUp,
        reinsert: (reason) => this.#feed({ kind: "reinsert", reason }),
        now: () => this.clock.now(),
      }, settings.historyStore?.model);
    }
  }

  start(): void {
    this.#links.connect(this.#settings.server);
  }

  /** Removes the card, closes the links and waits for the event script. */
  async stop(): Promise<void> {
    this.setAttached(false);
    const closing = this.#links.disconnect();
    this.#alarm.cancel();
    if (this.#settings.problems) this.#problemSet.clear(this.#where);
    else this.#problemSet.close();
    const tracers = (this.#settings.tracers ?? []).map((tracer) => tracer.close());
    const saving = this.#settings.historyStore?.save();
    await Promise.all([closing, ...tracers, saving, this.#script?.finish()]);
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
    this.#observer.onLines(lines, this.clock.now());
    if (released && this.#card) this.#recorder.started(this.#card.atr);
    if (isResetOrUnpowered(lines)) this.#readAhead?.reset();
    this.#feed({ kind: "lines", lines });
  }

  /** Reports the modem's PPS request, which the board has answered by itself. */
  recordPps(request: Uint8Array): void {
    this.#observer.onPps(request, this.clock.now());
  }

  /** While no modem is attached the links stay up, but no card is inserted. */
  setAttached(attached: boolean): void {
    this.steering.setAttached(attached);
  }

  /** Logs trouble with a command that the frontend has found, and counts it as an error. */
  countError(text: string): void {
    this.#recorder.countError(text);
  }

  /** A log for this slot. Its errors also show in the status. */
  log(category: Category): Log {
    const log = slotLog(category, this.#settings);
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
    const { iccid = null, imsi = null } = this.#identity(this.#session.snapshot);
    return {
      slot: clientSlotName(clientSlot),
      name: this.#settings.name ?? null,
      server: { address: formatAddress(this.#settings.server), state: server, encrypted },
      bankd: { address, state: bankd.state, encrypted },
      mapping: mapping ? bankSlotName(mapping.bankSlot) : null,
      atr: this.#card?.atr.toHex() ?? null,
      iccid,
      imsi,
      power: !lines.vccPresent ? "off" : lines.resetActive ? "reset" : "on",
      readAhead: this.#readAhead ? { ...this.#readAhead.counters } : null,
      rideOut: bankd instanceof ResumableUplink ? bankd.status : null,
      ...this.#recorder.counters(),
      problems: this.#problemSet.list(this.#where).map(problemJson),
    };
  }

  /** How far the modem has got with its card, and the latest events. */
  explain(): Explanation {
    const nowMs = timeOfDay(this.clock);
    return explain(this.status(), this.#observer.observations(this.clock.now(), nowMs), nowMs);
  }

  /** The slot as it is configured, even if a server has renamed it. */
  get #where(): string {
    return clientSlotName(this.#settings.clientSlot);
  }

  #identity({ identity }: SessionSnapshot): CardIdentity {
    const read = this.#observer.identity;
    return { iccid: identity?.iccid ?? read.iccid, imsi: identity?.imsi ?? read.imsi };
  }

  #onReceive(peer: Peer, batch: Received[]): void {
    const session = this.#session;
    if (peer === "bankd" && session.busy) this.#answeredAt = this.clock.now();
    this.#feed({ kind: "received", peer, batch });
    // Osmocom's bankd sets no TCP_NODELAY: a chain's next answer waits until this is acknowledged.
    if (peer === "bankd" && this.#readAhead && session.busy) this.#links.bankd.acknowledge();
  }

  #send(command: Uint8Array, ticket: Done, maxFollowUps?: number): void {
    this.#feed({ kind: "command", card: this.#card, command, ticket, maxFollowUps });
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
        return effect.ticket(effect.outcome, effect.followUp);
      case "dial":
        return this.#links.dialBankd(effect.mapping);
      case "drop":
        return this.#links.bankd.drop(effect.reason);
      case "atr":
        return this.#frontend.onAtr?.(effect.atr);
      case "insert":
        this.#card = effect.card;
        this.#readAhead?.setCard(effect.card);
        this.#recorder.inserted(effect.card);
        return this.#frontend.onInsert(effect.card.atr);
      case "remove":
        this.#card = undefined;
        this.#readAhead?.setCard(undefined);
        this.#observer.onRemove(this.clock.now());
        return this.#onRemove();
      case "event":
        return this.#runScript(effect.cause, effect.snapshot);
      case "log":
        return this.#log[effect.level](effect.text);
    }
  }

  #onRemove(): void {
    this.steering.onCardRemoved();
    this.#frontend.onRemove();
  }

  #runScript(cause: Cause, snapshot: SessionSnapshot): void {
    const { server, name } = this.#settings;
    this.#script?.run(cause, {
      ...eventVariables(cause, snapshot, { server, name, ...this.#identity(snapshot) }),
      ...this.#frontend.scriptVariables?.(),
    });
  }
}

/** A log whose lines name the slot, if that has a name or shares its process. */
export function slotLog(
  category: Category,
  { clientSlot, named, name }: Pick<SlotSettings, "clientSlot" | "named" | "name">,
): Log {
  return getLog(category, named || name ? clientSlotName(clientSlot) : undefined, name);
}
