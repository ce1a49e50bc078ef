import type { Address } from "../../net/address.ts";
import { offersLevel2 } from "../../rspro/additions.ts";
import type { ClientAdditions, Message } from "../../rspro/messages.ts";
import {
  type LinkFailure,
  type LinkState,
  Uplink,
  type UplinkOptions,
} from "../../rspro/uplink.ts";
import { Alarm } from "../../time/alarm.ts";
import type { Clock } from "../../time/clock.ts";
import { RideOut, type RideOutStatus } from "./ride_out.ts";

export interface ResumableUplinkOptions extends Omit<UplinkOptions, "hello"> {
  hello(additions: ClientAdditions): Message;
}

/** An Uplink to the bankd whose short outages its user does not see. It runs a RideOut. */
export class ResumableUplink {
  readonly #uplink: Uplink;
  readonly #rideOut: RideOut;
  readonly #clock: Clock;
  readonly #alarm: Alarm;

  constructor(holdMs: number, options: ResumableUplinkOptions) {
    const { clock, log, onState, onReceive } = options;
    this.#clock = clock;
    this.#alarm = new Alarm(() => {
      rideOut.onTime(clock.now());
      this.#setAlarm();
    }, clock);
    const rideOut = this.#rideOut = new RideOut(holdMs, {
      send: (message, tag) => this.#uplink.send(message, tag),
      probe: () => void this.#uplink.probe(),
      drop: (reason) => this.#uplink.drop(reason),
      release: (reason) => this.#uplink.release(reason),
      onState,
      onReceive,
      log,
    });
    // A bankd of level 1 ties a session to the certificate that began it.
    let acceptsRenewal = false;
    this.#uplink = new Uplink({
      ...options,
      hello: () => options.hello({ rideOut: rideOut.request() }),
      useFastRedial: () => rideOut.status.granted,
      canMove: () => acceptsRenewal && rideOut.status.granted,
      onWelcome: (welcome) => {
        acceptsRenewal = offersLevel2(welcome);
        options.onWelcome?.(welcome);
        rideOut.onWelcome(welcome, clock.now());
      },
      onRefusal: () => rideOut.onRefusal(),
      onState: (state, failure) => {
        rideOut.onState(state, clock.now(), failure);
        this.#setAlarm();
      },
      onReceive: (batch) => rideOut.onReceive(batch, clock.now()),
    });
  }

  /** The state of the real link. */
  get state(): LinkState {
    return this.#uplink.state;
  }

  /** Why the real link is down; see Uplink. */
  get failure(): LinkFailure | undefined {
    return this.#uplink.failure;
  }

  get status(): RideOutStatus {
    return this.#rideOut.status;
  }

  connect(address: Address, peerName: string): void {
    this.#rideOut.end();
    this.#uplink.connect(address, peerName);
  }

  disconnect(): Promise<void> {
    this.#rideOut.end();
    this.#alarm.cancel();
    return this.#uplink.disconnect();
  }

  drop(reason: string): void {
    this.#rideOut.end();
    this.#uplink.drop(reason);
  }

  send(message: Message, tag = 0): void {
    this.#rideOut.send(message, tag, this.#clock.now());
    this.#setAlarm();
  }

  acknowledge(): void {
    this.#uplink.acknowledge();
  }

  checkRevoked(): Promise<void> {
    return this.#uplink.checkRevoked();
  }

  #setAlarm(): void {
    this.#alarm.ringBy(this.#rideOut.deadline);
  }
}
