// How `status`, `explain` and `slot` find the clients that run on this host, and a slot among them.

import type { Report } from "../client/metrics.ts";
import { findSockets, resolved, searchedDirectories } from "../monitor/socket_paths.ts";
import {
  askRequest,
  askStatus,
  type RequestSocket,
  SOCKET_TIMEOUT_MS,
  type Status,
} from "../monitor/status_socket.ts";
import { errorText } from "../text/error_text.ts";
import type { OptionTable } from "./options/options.ts";
import { nonEmpty } from "./options/value_parsers.ts";

/** How many slots an error lists. */
const MAX_LISTED = 32;
const { NotFound, ConnectionRefused, PermissionDenied } = Deno.errors;

export const SOCKET_OPTION = {
  "status-socket": {
    value: "PATH",
    parse: nonEmpty,
    help: "Ask only the client on this Unix socket",
  },
} as const satisfies OptionTable;

export interface RunningClient extends Status<Report> {
  socket: string;
}

export interface Found {
  clients: RunningClient[];
  /** A sentence for each client that is there, and gave no status. */
  failures: string[];
  /** The same for each socket that this user may not open. */
  denials: string[];
}

/** Asks the client on `socket` or, without one, all of this user. Throws if none answers. */
export async function findClients(socket: string | undefined): Promise<Found> {
  const failures: string[] = [], denials: string[] = [];
  const ask = async (path: string): Promise<RunningClient[]> => {
    try {
      return [{ ...await askStatus<Report>(path), socket: path }];
    } catch (error) {
      const failure = `Cannot read the status from ${path}: ${errorText(error)}`;
      if (error instanceof PermissionDenied) {
        denials.push(`${failure}; use sudo, or join its group`);
      } else if (!isGone(error)) failures.push(failure);
      return [];
    }
  };
  const clients = (await Promise.all((socket ? [socket] : findSockets()).map(ask))).flat();
  if (clients.length > 0) return { clients, failures, denials };
  const place = socket ? `at ${socket}` : `in ${searchedDirectories().join(" or ")}`;
  throw new Error(
    [...failures, ...denials].join("\n") ||
      `"osmo-remsim run" is not running, nor is "client-st2": no status socket ${place}. ` +
        "If another user runs it by hand, name its socket with --status-socket",
  );
}

const isGone = (error: unknown): boolean =>
  error instanceof NotFound || error instanceof ConnectionRefused;

/** A slot of a running client. */
export interface FoundSlot {
  socket: string;
  /** Such as `C0:1`. */
  slot: string;
}

/** Finds the one slot that `word` names: `C0:1`, `0:1` or its name. */
export async function findSlot(word: string, socket: string | undefined): Promise<FoundSlot> {
  const { clients, failures, denials } = await findClients(socket);
  const id = word.replace(/^C?0*(\d+):0*(\d+)$/i, "C$1:$2");
  const all = clients.flatMap(({ socket, slots }) =>
    slots.map(({ slot, name }) => ({ socket, slot, name }))
  );
  const matches = all.filter(({ slot, name }) => slot === id || name === word);
  if (matches.length === 1) return matches[0];
  if (matches.length > 1) {
    const places = matches.map(({ slot, socket }) => `${slot} at ${socket}`).join(" and ");
    throw new Error(`"${word}" could mean ${places}; pick one with --status-socket`);
  }
  const known = all.slice(0, MAX_LISTED).map(({ slot, name }) => name ? `${slot} (${name})` : slot);
  const listed = `${known.join(", ") || "none"}${all.length > MAX_LISTED ? " and more" : ""}`;
  throw new Error(
    [`There is no slot "${word}"; found ${listed}`, ...failures, ...denials].join("\n"),
  );
}

/** Has a client act on one of its slots. Throws an Error whose message is a clause with the cause. */
export async function askSlot<Result>(
  { socket, slot }: FoundSlot,
  kind: RequestSocket,
  action: string,
  timeoutMs = SOCKET_TIMEOUT_MS,
): Promise<Result> {
  const answer = await askRequest<Result>(resolved(socket), kind, { action, slot }, timeoutMs)
    .catch((cause) => {
      throw new Error(describeFailure(cause, kind), { cause });
    });
  if ("error" in answer) throw new Error(answer.error);
  return answer.result;
}

function describeFailure(error: unknown, kind: RequestSocket): string {
  if (isGone(error)) {
    return "its client takes no requests: it is of an earlier release, or its log says why";
  }
  if (kind === "read") return errorText(error);
  return error instanceof PermissionDenied
    ? "permission denied: only root and the client's own user may steer"
    : `${errorText(error)}. The outcome is unknown; "osmo-remsim status" shows the slot's state`;
}
