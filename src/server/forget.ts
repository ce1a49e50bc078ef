// What `osmo-remsim forget` does for each kind of place.

import type { ProblemCode } from "../problems/codes.ts";
import { clientSlotName } from "../rspro/slots.ts";
import { covers, type Place } from "./place.ts";
import { Refusal } from "./refusal.ts";
import type { Site } from "./site.ts";

const PIN_CODES: string[] = ["wrongPin", "pinBlocked", "pinHeldBack"] satisfies ProblemCode[];

/** Returns a sentence that says what was forgotten. Throws Refusal or SaveError. */
export function forget(site: Site, place: Place, by?: string): string {
  if (place.kind === "server") {
    throw new Refusal("invalid", "The server's problems go once they are mended");
  }
  const text = place.kind === "iccid"
    ? forgetLabels(site, place.name)
    : place.kind === "bank" && place.slotNr !== undefined
    ? forgetPinProblems(site, place.name, place.id, place.slotNr)
    : forgetPeers(site, place);
  site.history.forgotten(place, text, by);
  site.update();
  site.store.flush();
  return text;
}

function forgetLabels({ labels }: Site, iccid: string): string {
  const keys = Object.keys(labels.of(iccid));
  if (keys.length === 0) throw new Refusal("missing", `The card ${iccid} has no labels to forget`);
  labels.change({ [iccid]: Object.fromEntries(keys.map((key) => [key, null])) });
  return `Forgot the labels of ${iccid}`;
}

function forgetPinProblems(
  { problems, banks }: Site,
  name: string,
  bankId: number,
  slotNr: number,
): string {
  const pinProblems = problems.list(name).filter(({ code }) => PIN_CODES.includes(code)),
    bank = banks.get(bankId);
  if (pinProblems.length === 0) {
    throw new Refusal("missing", `${name} has no problem with a PIN to forget`);
  }
  if (!bank?.knowsLevel2) throw new Refusal("conflict", `The bank of ${name} is not connected`);
  bank.inbound.send({ kind: "forgetPinInd", body: { slotNr } });
  // The bankd's next report confirms this, but a job that is retried at once must not be refused.
  for (const { code } of pinProblems) problems.clear(name, code);
  return `Forgot the problems of ${name} with its PINs`;
}

function forgetPeers(
  { remembered, table, clients, banks }: Site,
  place: Place & { id: number },
): string {
  const names = [...remembered.all.keys()].filter((name) => covers(place, name));
  const isMapped = place.kind === "bank"
    ? table.usesBank(place.id)
    : table.all().some(({ map }) => covers(place, clientSlotName(map.client)));
  if (names.length === 0) {
    const advice = isMapped ? "; a map names it, so remove that" : "";
    throw new Refusal("missing", `The server does not remember ${place.name}${advice}`);
  }
  // A peer that was forgotten while connected could fail later without a word.
  const away = names.filter((name) =>
    place.kind === "bank" ? !banks.has(place.id) : !clients.has(name)
  );
  if (away.length === 0) throw new Refusal("conflict", `${place.name} is connected; stop it first`);
  for (const name of away) remembered.forget(name);
  const forgotten = away.length === names.length ? place.name : away.join(", ");
  return `Forgot ${forgotten}${isMapped ? `; a map still names ${place.name}` : ""}`;
}
