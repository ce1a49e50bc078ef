// Reads the bodies and queries of requests. What is malformed gets a 400 that names the fault.

import {
  type Condition,
  type LabelChanges,
  MAX_LABELS_PER_CARD,
  parseCondition,
} from "../../api/labels.ts";
import {
  type Changes,
  DEFAULT_HISTORY_LIMIT,
  DEFAULT_LEASE_TTL,
  type Expectation,
  MAX_HISTORY_ROWS,
  MAX_LEASE_TTL,
  MAX_LEASE_WAIT,
  MAX_OWNER_LENGTH,
  MIN_LEASE_TTL,
} from "../../api/types.ts";
import { parseIccid } from "../../iso7816/iccid.ts";
import type { BankSlot, ClientSlot } from "../../rspro/messages.ts";
import { type CardMap, fieldOf, parseCardMap, parseClientSlot } from "../../rspro/slot_map.ts";
import { errorText } from "../../text/error_text.ts";
import { decodeText } from "../../text/text_file.ts";
import type { HistoryQuery } from "../database/store.ts";
import type { Job } from "../leases/leases.ts";
import { parsePlace, type Place } from "../place.ts";
import { HttpError } from "./guards.ts";

const MAX_CONDITIONS = 2 * MAX_LABELS_PER_CARD;

/** Parses a body as JSON and hands it to `read`. `what` names it in the error. */
export function readJson<T>(body: Uint8Array, what: string, read: (json: unknown) => T): T {
  const json = orBadRequest("The body is not JSON", (): unknown => JSON.parse(decodeText(body)));
  return orBadRequest(`The ${what} is malformed`, () => read(json));
}

/** Hands a query to `read`. */
export function readQuery<T>(query: URLSearchParams, read: (query: URLSearchParams) => T): T {
  return orBadRequest("The query is malformed", () => read(query));
}

/** The body of POST `/slotmaps`. */
export function parseNewMap(json: unknown): { map: CardMap; replace: boolean } {
  const replace = fieldOf(json, "replace") ?? false;
  if (typeof replace !== "boolean") throw new Error("replace must be true or false");
  return { map: parseCardMap(json), replace };
}

/** The body of POST `/changes`. */
export function parseChanges(json: unknown): Changes {
  const { expect, remove, add, labels } = fieldsOf(json, ["expect", "remove", "add", "labels"]);
  return {
    expect: listOf("expect", expect, parseExpectation),
    remove: listOf("remove", remove, (client) => parseClientSlot({ client })),
    add: listOf("add", add, parseCardMap),
    labels: parseLabelChanges(labels ?? {}),
  };
}

/** The body of POST `/labels`. */
export function parseLabels(json: unknown): LabelChanges {
  return parseLabelChanges(fieldsOf(json, ["labels"]).labels);
}

/** The body of POST `/leases`. */
export function parseJob(json: unknown, defaultOwner: string): Job {
  const fields = fieldsOf(json, ["client", "where", "owner", "ttl", "wait", "waited"]);
  const owner = textOf("owner", fields.owner ?? defaultOwner);
  if (owner === "" || [...owner].length > MAX_OWNER_LENGTH) {
    throw new Error(`owner must have 1 to ${MAX_OWNER_LENGTH} characters`);
  }
  const where = Object.entries(objectOf("where", fields.where ?? {})).flatMap(([key, values]) => {
    if (key.includes("=")) throw new Error('where: a key cannot have a "="');
    // A bank's id may be a number. In any other value a number could have lost digits.
    if (key === "bank" && typeof values === "number") return `bank=${values}`;
    return [values].flat().map((value) => `${key}=${textOf(`where.${key}`, value)}`);
  });
  return {
    client: parseClientSlot(json),
    where: parseConditions(where),
    owner: owner.toWellFormed(),
    ttl: secondsOf("ttl", fields.ttl ?? DEFAULT_LEASE_TTL, MIN_LEASE_TTL, MAX_LEASE_TTL),
    wait: secondsOf("wait", fields.wait ?? 0, 0, MAX_LEASE_WAIT),
    waited: secondsOf("waited", fields.waited ?? 0, 0, MAX_LEASE_WAIT),
  };
}

/** The body of POST `/forget`. */
export function parseForget(json: unknown): Place {
  return placeOf("where", fieldOf(json, "where"));
}

/** The body of POST `/allow-pin`. */
export function parseAllowPin(json: unknown): { card: string | BankSlot; client: ClientSlot } {
  const place = placeOf("card", fieldOf(json, "card")), client = parseClientSlot(json);
  if (place.kind === "iccid") return { card: place.name, client };
  if (place.kind !== "bank" || place.slotNr === undefined) {
    throw new Error("card must be an ICCID, or a slot such as B1:0");
  }
  return { card: { bankId: place.id, slotNr: place.slotNr }, client };
}

/** Reads texts of the form `KEY=VALUE`. */
export function parseConditions(texts: string[]): Condition[] {
  if (texts.length > MAX_CONDITIONS) {
    throw new Error(`where: expected at most ${MAX_CONDITIONS} conditions`);
  }
  return texts.map((text) => inField("where", () => parseCondition(text)));
}

/** The `where` of `/problems` and `/history`. */
export function parsePlaceQuery(query: URLSearchParams): Place | undefined {
  return query.has("where") ? placeOf("where", query.get("where")) : undefined;
}

/** The query of `/history`. */
export function parseHistoryQuery(query: URLSearchParams): HistoryQuery {
  const limit = query.get("limit") ?? String(DEFAULT_HISTORY_LIMIT), since = query.get("since");
  if (!/^\d+$/.test(limit) || Number(limit) === 0) {
    throw new Error("limit must be a whole number above 0");
  }
  // An unescaped plus before a time zone arrives as a space.
  const time = since === null ? undefined : new Date(since.replace(/ (?=\d\d:\d\d$)/, "+"));
  if (time && (!/^\d{4}-\d\d-\d\d/.test(since!) || Number.isNaN(time.getTime()))) {
    throw new Error("since must be a time such as 2026-01-31T12:00:00Z");
  }
  return {
    place: parsePlaceQuery(query),
    since: time?.toISOString(),
    limit: Math.min(Number(limit), MAX_HISTORY_ROWS),
  };
}

function parseExpectation(json: unknown): Expectation {
  const { map, leaseId } = fieldsOf(json, ["client", "map", "leaseId"]),
    client = parseClientSlot(json);
  return {
    client,
    map: map === null ? null : parseCardMap({ ...objectOf("map", map), client }),
    leaseId: leaseId === undefined || leaseId === null ? undefined : textOf("leaseId", leaseId),
  };
}

function parseLabelChanges(json: unknown): LabelChanges {
  const changes: LabelChanges = {};
  for (const [text, change] of Object.entries(objectOf("labels", json))) {
    const name = `labels.${text.slice(0, 40)}`, iccid = inField(name, () => parseIccid(text));
    const pairs = Object.entries(objectOf(name, change))
      .map((
        [key, value],
      ) => [key, value === null ? null : textOf(`${name}.${key.slice(0, 40)}`, value)]);
    changes[iccid] = { ...changes[iccid], ...Object.fromEntries(pairs) };
  }
  return changes;
}

/** A field that we do not know is refused: a mistyped `where` or `expect` would drop a condition. */
function fieldsOf(json: unknown, known: string[]): Record<string, unknown> {
  const fields = objectOf("it", json),
    unknown = Object.keys(fields).find((key) => !known.includes(key));
  if (unknown === undefined) return fields;
  throw new Error(
    `${JSON.stringify(unknown.slice(0, 40))} is not one of the fields ${known.join(", ")}`,
  );
}

function objectOf(name: string, json: unknown): Record<string, unknown> {
  if (typeof json !== "object" || json === null || Array.isArray(json)) {
    throw new Error(`${name} must be an object`);
  }
  return json as Record<string, unknown>;
}

function listOf<T>(name: string, json: unknown, read: (item: unknown) => T): T[] {
  if (!Array.isArray(json ?? [])) throw new Error(`${name} must be a list`);
  return (json as unknown[] ?? []).map((item, index) =>
    inField(`${name}[${index}]`, () => read(item))
  );
}

function textOf(name: string, json: unknown): string {
  if (typeof json !== "string") throw new Error(`${name} must be a text in quotes`);
  return json;
}

function secondsOf(name: string, json: unknown, min: number, max: number): number {
  if (typeof json === "number" && json >= min && json <= max) return json;
  throw new Error(`${name} must be a number of seconds from ${min} to ${max}`);
}

function placeOf(name: string, json: unknown): Place {
  const text = textOf(name, json);
  return inField(name, () => parsePlace(text));
}

function orBadRequest<T>(fault: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new HttpError(400, `${fault}: ${errorText(cause)}`, { cause });
  }
}

function inField<T>(name: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new Error(`${name}: ${errorText(cause)}`, { cause });
  }
}
