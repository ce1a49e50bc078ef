// What the page calls things.
import { printable } from "../../../text/printable.ts";
import type { PeerRow, WaitReason } from "../../../api/types.ts";
import type { Modem, Slot, State } from "./fleet.ts";

export const STATE_WORDS: Record<State, string> = {
  inUse: "In use",
  mapped: "Mapped",
  free: "Free",
  empty: "Empty",
  duplicate: "Duplicate",
  waiting: "Waiting",
  noCard: "No card",
  offline: "Offline",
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

/** The ICCID of a modem's card, or why there is none. */
export function cardOf({ iccid, slot }: Modem): string {
  return iccid ?? (slot ? cardIn(slot) : "Not mapped");
}

/** Where a modem's card is, or why it has to wait. Empty without a map. */
export function cardLocation({ map, slot }: Modem): string {
  if (!slot) return map ? WAIT_WORDS[map.reason ?? "absent"] : "";
  if (slot.state === "offline") return `Slot ${slot.name} is offline`;
  return slot.state === "empty" ? `Slot ${slot.name} is empty` : `Slot ${slot.name}`;
}

/** The name that a peer gives itself, without characters that could reorder the text around it. */
export function nameOf(peer: PeerRow | undefined): string {
  return printable(peer?.component_id.name ?? "");
}

/** Such as "1 slot" or "1,000 slots". */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** In the reader's time zone, with the date unless it is today. */
export function timeOf(date: Date): string {
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString(undefined, {
    dateStyle: isToday ? undefined : "medium",
    timeStyle: "medium",
  });
}
