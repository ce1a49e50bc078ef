import type { Problem } from "../problems/problem_set.ts";
import type { LinkState } from "../rspro/uplink.ts";
import type { Counters } from "./recorder.ts";
import type { RideOutStatus } from "./ride_out/ride_out.ts";

/** A slot at one moment, as plain data. `osmo-remsim status --json` prints these. */
export interface SlotStatus extends Counters {
  /** Such as `C23:0`. */
  slot: string;
  /** What the operator calls it. */
  name: string | null;
  server: { address: string; state: LinkState; encrypted: boolean };
  bankd: { address: string | null; state: LinkState; encrypted: boolean };
  /** The bank slot, such as `B1:4`. */
  mapping: string | null;
  /** In hex, while a card is inserted. */
  atr: string | null;
  /** From our bankd, or as the modem read them. */
  iccid: string | null;
  imsi: string | null;
  power: "on" | "reset" | "off";
  readAhead: { hits: number; misses: number } | null;
  rideOut: RideOutStatus | null;
  problems: Problem[];
}

/** What a slot without a card waits for, such as "the server at 10.2.3.4:9998". */
export function waitingFor({ slot, server, bankd, mapping, atr }: SlotStatus): string | undefined {
  if (atr !== null) return undefined;
  if (bankd.state === "CONNECTED") return `the card in ${mapping}`;
  if (mapping) return `the bankd at ${bankd.address}`;
  if (server.state === "CONNECTED") return `the server to map a card to ${slot}`;
  return `the server at ${server.address}`;
}

/** A slot's state and counters on one line. */
export function describeSlot(status: SlotStatus): string {
  const { server, bankd, roundTrip, readAhead, rideOut, lastError } = status;
  return [
    `Slot ${status.slot}: server ${server.address} ${server.state}`,
    `bankd ${bankd.address ?? "none"} ${bankd.state}`,
    `mapping ${status.mapping ?? "none"}`,
    `ATR ${status.atr ?? "none"}`,
    `power ${status.power}`,
    `commands ${status.commands}`,
    `errors ${status.errors}`,
    roundTrip.count > 0 && `round trip p50 ${roundTrip.p50Ms} ms p99 ${roundTrip.p99Ms} ms`,
    readAhead && `read-ahead hits ${readAhead.hits} misses ${readAhead.misses}`,
    rideOut?.riding && "riding out an outage",
    rideOut && `outages ridden out ${rideOut.riddenOut} lost ${rideOut.lost}`,
    status.name && `name ${status.name}`,
    status.iccid && `ICCID ${status.iccid}`,
    status.imsi && `IMSI ${status.imsi}`,
    ...status.problems.map(({ code }) => `problem ${code}`),
    lastError && `last error at ${lastError.time}: ${lastError.text}`,
  ].filter(Boolean).join(", ");
}
