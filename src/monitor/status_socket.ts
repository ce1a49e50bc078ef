// A client answers on three Unix sockets, so that the file system decides who may do what:
//
//   PATH        user and group   Reads nothing, and sends the status as one JSON document.
//   PATH.read   user and group   Answers one request that only looks.
//   PATH.ctl    user only        Answers one request that steers a modem.
//
// A request is a line of JSON. Its answer is {"result": …} or {"error": text}, and ends the connection.

import { writeAll } from "../files/write_all.ts";
import { errorText } from "../text/error_text.ts";
import { jsonText } from "../text/json.ts";
import { within } from "../time/clock.ts";
import type { Listening } from "./side_service.ts";
import { UnixListener } from "./unix_listener.ts";

const USER_AND_GROUP = 0o660;
const USER_ONLY = 0o600;
/** For the other side to send, or to read, what it owes. */
export const SOCKET_TIMEOUT_MS = 5000;
const MAX_REQUEST_BYTES = 1024;
const MAX_ANSWER_BYTES = 4 * 1024 * 1024;
const NEWLINE = 0x0a;

/** The sockets for requests, by the ending of their paths. */
export type RequestSocket = "read" | "ctl";

/** What `osmo-remsim status --json` prints. */
export interface Status<Report = unknown> {
  version: string;
  pid: number;
  slots: Report[];
}

export interface SlotRequest {
  action: string;
  /** As the status shows it, such as `C0:1`. */
  slot: string;
}

/** What a client answers with. The message of an error that a request throws goes to the caller. */
export interface Answers extends Record<RequestSocket, (request: SlotRequest) => unknown> {
  status(): Status;
}

/**
 * Answers on the sockets at `path` until disposed of. Throws if it cannot serve the status. Without
 * the other two sockets, as when their paths would be too long, it tells `onTrouble` and goes on.
 */
export async function serveSockets(
  path: string,
  answers: Answers,
  onTrouble: (text: string) => void,
): Promise<Listening & AsyncDisposable> {
  const listeners = [
    await UnixListener.open(path, USER_AND_GROUP, (conn) => send(conn, answers.status())),
  ];
  for (const [ending, mode] of [["read", USER_AND_GROUP], ["ctl", USER_ONLY]] as const) {
    await UnixListener.open(`${path}.${ending}`, mode, (conn) => answer(conn, answers[ending]))
      .then((listener) => listeners.push(listener), (error) => onTrouble(errorText(error)));
  }
  return {
    isLost: async () => (await Promise.all(listeners.map((one) => one.isLost()))).includes(true),
    async [Symbol.asyncDispose](): Promise<void> {
      await Promise.all(listeners.map((listener) => listener[Symbol.asyncDispose]()));
    },
  };
}

async function answer(conn: Deno.Conn, handle: (request: SlotRequest) => unknown): Promise<void> {
  try {
    const { action, slot } = Object(await receive(conn, MAX_REQUEST_BYTES, SOCKET_TIMEOUT_MS));
    if (typeof action !== "string" || typeof slot !== "string") throw new Error("bad request");
    await send(conn, { result: await handle({ action, slot }) });
  } catch (error) {
    await send(conn, { error: errorText(error) });
  }
}

async function send(conn: Deno.Conn, value: unknown): Promise<void> {
  const bytes = new TextEncoder().encode(jsonText(value) + "\n");
  // The other side may leave early, which is no error.
  await within(SOCKET_TIMEOUT_MS, writeAll(conn, bytes).catch(() => {}));
}

/** Reads one line of JSON. */
async function receive(conn: Deno.Conn, maxBytes: number, timeoutMs: number): Promise<unknown> {
  const buffer = new Uint8Array(maxBytes);
  let length = 0, ended = false;
  const read = async (): Promise<void> => {
    for (let count; buffer[length - 1] !== NEWLINE; length += count) {
      if (!(count = await conn.read(buffer.subarray(length)))) break;
    }
    ended = true;
  };
  await within(timeoutMs, read());
  if (!ended) throw new Error(`no answer in ${timeoutMs / 1000} s`);
  if (length === 0) throw new Error("it closed the connection without an answer");
  return JSON.parse(new TextDecoder().decode(buffer.subarray(0, length)));
}

/** Asks the process behind a status socket. A failure to connect is thrown as Deno's own error. */
export async function askStatus<Report>(path: string): Promise<Status<Report>> {
  using conn = await Deno.connect({ transport: "unix", path });
  const status = Object(await receive(conn, MAX_ANSWER_BYTES, SOCKET_TIMEOUT_MS));
  if (!Array.isArray(status.slots)) throw new Error("this is not a status socket");
  return status;
}

/** Sends a request to one of the sockets beside the status socket at `path`. */
export async function askRequest<Result>(
  path: string,
  socket: RequestSocket,
  request: SlotRequest,
  timeoutMs: number,
): Promise<{ result: Result } | { error: string }> {
  using conn = await Deno.connect({ transport: "unix", path: `${path}.${socket}` });
  await send(conn, request);
  return Object(await receive(conn, MAX_ANSWER_BYTES, timeoutMs));
}
