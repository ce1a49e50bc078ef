// The operator's changes of maps and labels. Each is checked, saved, made and put in the history.

import { DISABLED_KEY } from "../../api/labels.ts";
import type { Changes, ChangesResult, Expectation, WaitReason } from "../../api/types.ts";
import { type CardMap, mapName } from "../../rspro/slot_map.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { printable } from "../../text/printable.ts";
import { CARD_GRACE_MS } from "../problems/derived_problems.ts";
import { problemsOfMap } from "../problems/problem_lookup.ts";
import { Refusal } from "../refusal.ts";
import type { Site } from "../site.ts";
import { holderName, type Plan } from "./allocator.ts";
import type { Entry } from "./map_table.ts";

const WAIT_TEXTS: Record<WaitReason, (iccid: string) => string> = {
  absent: (iccid) => `No known card has the ICCID ${iccid}`,
  bankAway: (iccid) => `The bank of the card ${iccid} is not connected`,
  duplicate: (iccid) => `More than one card has the ICCID ${iccid}`,
  slotTaken: (iccid) => `The card ${iccid} is in a slot that another map has`,
};

/** With `replace`, the client's present map gives way. Throws MapRefused or SaveError. */
export function addMap(site: Site, map: CardMap, replace: boolean, by?: string): Entry {
  const { table, allocator } = site, old = table.ofClient(map.client);
  // As in Osmocom's server, a map that stands is in its own way.
  if (!replace) allocator.checkFree(map);
  applyPlan(site, allocator.plan(old ? [old] : [], [map]), by);
  update(site);
  return table.ofClient(map.client)!;
}

/** Removes maps or leases; their clients and cards are free at once. Throws SaveError. */
export function removeMaps(site: Site, entries: Entry[], by?: string): void {
  applyPlan(site, { removed: entries, added: [] }, by);
  update(site);
}

/** Removes every map, also those that only peers know of. Returns the table's. Throws SaveError. */
export function removeAllMaps(site: Site, by?: string): Entry[] {
  const removed = site.table.all();
  applyPlan(site, { removed, added: [] }, by);
  // The reset goes out before the update, which may give a job that waits a new lease.
  site.delivery.reset();
  update(site);
  return removed;
}

/** Makes all of the changes or none. Throws Refusal or SaveError. */
export function applyChanges(
  site: Site,
  changes: Changes,
  by?: string,
): ChangesResult & { ended: Entry[] } {
  const { table, allocator } = site, { expect = [], remove = [], add = [], labels = {} } = changes;
  for (const expectation of expect) {
    checkExpectation(table.ofClient(expectation.client), expectation);
  }
  const plan = allocator.plan(remove.flatMap((client) => table.ofClient(client) ?? []), add);
  site.labels.change(labels, () => applyPlan(site, plan, by));
  update(site);
  const entries = add.map(({ client }) => table.ofClient(client)!);
  const warnings = new Set([
    ...plan.removed.filter(({ lease }) => lease).map((entry) => `Ended ${holderName(entry)}`),
    ...entries.flatMap((entry) => warningsOf(site, entry)),
  ]);
  return {
    maps: entries.map((entry) => allocator.describe(entry)),
    added: plan.added.length,
    removed: plan.removed.length,
    warnings: [...warnings],
    ended: plan.removed,
  };
}

/** Says why a map waits, if it does. */
export function waitWarning({ allocator, inventory }: Site, entry: Entry): string | undefined {
  const reason = allocator.waitReason(entry), { map } = entry;
  if (!reason || !("iccid" in map)) return undefined;
  const meant = reason === "absent" && inventory.nearMatch(map.iccid);
  return `${WAIT_TEXTS[reason](map.iccid)}, so the map waits${
    meant ? `; did you mean ${meant}?` : ""
  }`;
}

/** What is known to be wrong with a map's client, card or bank. */
function warningsOf(site: Site, entry: Entry): string[] {
  const { map } = entry, iccid = "iccid" in map ? map.iccid : site.inventory.iccidAt(map.bank);
  const disabled = site.labels.of(iccid)[DISABLED_KEY];
  const isEmpty = "bank" in map && site.inventory.report(map.bank)?.present === false;
  return [
    waitWarning(site, entry),
    isEmpty && `The slot of ${mapName(map)} has no card`,
    disabled && `The card ${iccid} is labelled as disabled: ${printable(disabled)}`,
    ...problemsOfMap(site, entry).filter(({ code }) => code !== "cardAbsent" && code !== "noCard")
      .map(({ where, code, text }) => `${where} has the problem ${code}: ${text}`),
  ].filter((text): text is string => Boolean(text));
}

function checkExpectation(entry: Entry | undefined, { client, map, leaseId }: Expectation): void {
  const isSameMap =
    (entry && mapName(entry.map)) === (map ? mapName({ ...map, client }) : undefined);
  if (isSameMap && entry?.lease?.id === leaseId) return;
  const now = entry ? holderName(entry) : "no map";
  throw new Refusal(
    "conflict",
    `The maps have changed: ${clientSlotName(client)} now has ${now}`,
    "changed",
  );
}

function applyPlan({ allocator, history, leases }: Site, plan: Plan, by: string | undefined): void {
  allocator.apply(plan);
  for (const entry of plan.removed) {
    leases.onRemoved(entry);
    history.mapRemoved(entry, by);
  }
  for (const entry of plan.added) history.mapAdded(entry, by);
}

/** What is wrong with a new map or label shows at once, unless a bank is about to report its cards. */
function update(site: Site): void {
  site.update(site.expectedBanks.size > 0 ? CARD_GRACE_MS : 0);
}
