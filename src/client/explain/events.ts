// The ring's records as plain data, which is how they leave the process.

import { commandName } from "../../iso7816/command_names.ts";
import { fileName } from "../../iso7816/file_names.ts";
import { describeStatus } from "../../iso7816/status_words.ts";
import { HEADER_LENGTH, statusWord } from "../../iso7816/tpdu.ts";
import type { Lines } from "../../rspro/messages.ts";
import type { Failure } from "../session_types.ts";
import type { RingRecord } from "./ring.ts";

/** The data of a command or a response. `hex` is null if it is masked. */
export interface Data {
  length: number;
  hex: string | null;
}

export interface CommandEvent {
  kind: "command";
  name: string;
  /** Its name, else its path. Null if the command touched none, or that is in doubt. */
  file: string | null;
  header: string;
  data: Data;
  response: Data;
  /** Null without an answer. */
  sw: string | null;
  meaning: string | null;
  /** Why there is no answer. */
  failure: Failure | "waiting" | null;
  durationMs: number;
}

/** Something that passed between a modem and its card. `time` is in ISO 8601. */
export type SlotEvent =
  & { time: string }
  & (
    | CommandEvent
    | { kind: "inserted" | "atr"; atr: string }
    | { kind: "removed" }
    | { kind: "pps"; request: string }
    | { kind: "lines"; power: boolean; clock: boolean; reset: boolean }
  );

const LINE_BITS = { power: 1, clock: 2, reset: 4 } as const;

/** The lines as the one byte that the ring stores. */
export function packLines({ vccPresent, clkActive, resetActive }: Lines): number {
  return (vccPresent ? LINE_BITS.power : 0) | (clkActive ? LINE_BITS.clock : 0) |
    (resetActive ? LINE_BITS.reset : 0);
}

/** `startMs` is the time of day at which the clock of the records showed 0. */
export function eventOf(record: RingRecord, startMs: number): SlotEvent {
  const { kind, bytes } = record;
  const time = new Date(startMs + record.time).toISOString();
  switch (kind) {
    case "command":
      return { time, ...commandEvent(record) };
    case "inserted":
    case "atr":
      return { time, kind, atr: bytes.toHex() };
    case "removed":
      return { time, kind };
    case "pps":
      return { time, kind, request: bytes.toHex() };
    case "lines": {
      const has = (line: keyof typeof LINE_BITS): boolean => (bytes[0] & LINE_BITS[line]) !== 0;
      return { time, kind, power: has("power"), clock: has("clock"), reset: has("reset") };
    }
  }
}

function commandEvent(record: RingRecord): CommandEvent {
  const { bytes, response, application, path } = record;
  const hasStatus = response.length >= 2;
  return {
    kind: "command",
    name: commandName(bytes[1]) ?? "Unknown command",
    file: path ? fileName(application, path) ?? path : null,
    header: bytes.subarray(0, HEADER_LENGTH).toHex(),
    data: dataOf(bytes.subarray(HEADER_LENGTH), record.commandLength - HEADER_LENGTH),
    response: dataOf(response.subarray(0, -2), record.responseLength - 2),
    sw: hasStatus ? response.subarray(-2).toHex() : null,
    meaning: hasStatus ? describeStatus(statusWord(response)) : null,
    failure: record.failure ?? null,
    durationMs: Math.round(record.durationMs * 10) / 10,
  };
}

function dataOf(stored: Uint8Array, length: number): Data {
  return { length: Math.max(length, 0), hex: stored.length < length ? null : stored.toHex() };
}
