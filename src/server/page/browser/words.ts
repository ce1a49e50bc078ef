// What the page calls things.
import { printable } from "../../../text/printable.ts";
import type { Labels } from "../../../api/labels.ts";
import type { CardRow, MapRow, PeerRow, ProblemRow, WaitReason } from "../../../api/types.ts";
import { clientSlotName } from "../../../rspro/slots.ts";
import type { Modem, Slot, State } from "./fleet.ts";

const SHORT_EID_DIGITS = 8;
const NUMBER_FORMAT = new Intl.NumberFormat("en");
const TIME_FORMAT = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });
const DATE_AND_TIME_FORMAT = new Intl.DateTimeFormat(undefined, {
  dateStyle: "medium",
  timeStyle: "medium",
});

export const STATE_WORDS: Record<State, string> = {
  inUse: "In use",
  mapped: "Mapped",
  free: "Free",
  empty: "Empty",
  duplicate: "Duplicate",
  waiting: "Waiting",
  noCard: "No card",
  offline: "Offline",
  problem: "Problem",
};

const WAIT_WORDS: Record<WaitReason, string> = {
  absent: "Card is in no bank",
  bankAway: "Bank is offline",
  duplicate: "Two cards have this ICCID",
  slotTaken: "Its slot has another map",
};

/** The ICCID of a slot's card, or why there is none. */
export function cardIn({ card }: Slot): string {
  if (!card) return "Not reachable";
  if (card.present === false) return "No card";
  return card.iccid ?? (card.present ? "ICCID unknown" : "Card unknown");
}

/** The EID of a slot's card, if it has one. It is given in full where no ICCID identifies the card. */
export function eidOf({ card }: Slot): string {
  if (!card?.eid) return "";
  const isIdentified = card.iccid && !card.duplicate;
  return printable(`EID ${isIdentified ? `…${card.eid.slice(-SHORT_EID_DIGITS)}` : card.eid}`);
}

/** The ICCID of a modem's card, or why there is none. */
export function cardOf({ iccid, slot }: Modem): string {
  return iccid ?? (slot ? cardIn(slot) : "Not mapped");
}

/** Where a modem's card is, or why the modem has to wait. Empty if it has no card and no map. */
export function cardLocation({ map, slot }: Modem): string {
  if (!slot) return map ? WAIT_WORDS[map.reason ?? "absent"] : "";
  if (!map) return `Slot ${slot.name}, without a map`;
  if (!slot.card) return `Slot ${slot.name} is offline`;
  return slot.card.present === false ? `Slot ${slot.name} is empty` : `Slot ${slot.name}`;
}

/** The modem that a slot is mapped to or used by. Empty if there is none. */
export function modemOf({ card, map, isUsedWithoutMap }: Slot): string {
  const mapped = map ? `Modem ${clientSlotName(map.client)}` : "";
  if (!isUsedWithoutMap) return mapped;
  const user = card?.usedBy ? `Modem ${clientSlotName(card.usedBy)}` : "A modem";
  return `${user}, without a map${map ? `; mapped to ${clientSlotName(map.client)}` : ""}`;
}

/** Such as "Lent to ci-4711". Empty unless the map is a lease. */
export function leaseOf(map: MapRow | undefined): string {
  return map?.lease ? `Lent to ${printable(map.lease.owner)}` : "";
}

/** Each label as `key=value`. `disabled` comes first, since a tile may cut the list short. */
export function labelTexts(labels: Labels | undefined): string[] {
  if (!labels) return [];
  const { disabled, ...others } = labels;
  return Object.entries(disabled === undefined ? others : { disabled, ...others })
    .map(([key, value]) => printable(`${key}=${value}`));
}

/** The signs that a card works, such as "42 commands, authenticated 09:15:00". */
export function activityOf(card: CardRow | undefined): string {
  if (!card?.inUse || typeof card.commands !== "number") return "";
  // An AUTHENTICATE for the card's previous modem says nothing about this one.
  const time = card.authenticated && card.authenticatedAt;
  return counted(card.commands, "command") + (time ? `, authenticated ${timeOf(time)}` : "");
}

/** The text of a problem, which begins with its place unless that is `viewer`. */
export function describeProblem({ where, text }: ProblemRow, viewer?: string): string {
  const isPlaceClear = where === viewer || text.startsWith(`${where} `) ||
    text.startsWith(`The card ${where} `);
  return printable(isPlaceClear ? text : `${where === "server" ? "Server" : where}: ${text}`);
}

/** The name that a peer gives itself, without characters that could reorder the text around it. */
export function nameOf(peer: PeerRow | undefined): string {
  return printable(peer?.component_id.name ?? "");
}

/** Such as "1,000". */
export function formatCount(count: number): string {
  return NUMBER_FORMAT.format(count);
}

/** Such as "1 slot" or "1,000 slots". */
export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** A time in the reader's time zone, with the date unless it is today. */
export function timeOf(time: Date | string): string {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return (isToday ? TIME_FORMAT : DATE_AND_TIME_FORMAT).format(date);
}
