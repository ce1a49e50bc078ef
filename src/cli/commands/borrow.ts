import { RestError } from "../../api/connection.ts";
import {
  DEFAULT_LEASE_TTL,
  MAX_LEASE_TTL,
  MAX_OWNER_LENGTH,
  MIN_LEASE_TTL,
} from "../../api/types.ts";
import { errorText } from "../../text/error_text.ts";
import { borrow } from "../borrow/borrow.ts";
import { BorrowError, EXIT, say } from "../borrow/report.ts";
import { clientOperand } from "../options/operands.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { CONNECTION_OPTIONS, restClient, WHERE_OPTION } from "../options/rest_options.ts";
import { nonEmpty, oneOf, seconds, wholeNumber } from "../options/value_parsers.ts";
import type { ReadyState } from "../readiness.ts";

const parseReadyState = oneOf<ReadyState>("commands", "authenticated", "card");

function parseOwner(text: string): string {
  if (text.length <= MAX_OWNER_LENGTH) return nonEmpty(text);
  throw new Error(`expected at most ${MAX_OWNER_LENGTH} characters`);
}

/** `user@host`. A container may run as a user id that has no name. */
function defaultOwner(): string {
  let user: string;
  try {
    user = process.getBuiltinModule("node:os").userInfo().username;
  } catch {
    user = Deno.env.get("USER") || String(Deno.uid());
  }
  return `${user}@${Deno.hostname()}`.slice(0, MAX_OWNER_LENGTH);
}

export const command = defineCommand({
  operands: "CLIENT:SLOT -- COMMAND...",
  description: "Takes a lease on a free card that matches, waits until the client's modem is " +
    "ready with it, runs the command, and gives the card back. The command gets REMSIM_ICCID " +
    "and REMSIM_CLIENT, and the signals that are sent to this process. If this process is " +
    "killed, the lease runs out.\n\n" +
    `Exits with the command's code, or: ${EXIT.noMatch}, no card matches; ${EXIT.notFree}, no ` +
    `such card, or the modem, came free in time; ${EXIT.notReady}, the modem was not ready in ` +
    `time; ${EXIT.leaseLost}, the lease was lost, and the command got SIGTERM; ${EXIT.server}, ` +
    `the server cannot be reached or refuses; ${EXIT.cannotRun} and ${EXIT.notFound}, the ` +
    "command cannot be run or is not found.",
  options: {
    "where": WHERE_OPTION,
    "owner": {
      value: "TEXT",
      parse: parseOwner,
      help: "Whose lease this is, for others to see (default: user@host)",
    },
    "ttl": {
      value: "SECONDS",
      parse: wholeNumber(MIN_LEASE_TTL, MAX_LEASE_TTL),
      default: String(DEFAULT_LEASE_TTL),
      help: "How long the lease lasts once it is no longer renewed",
    },
    "wait": {
      value: "SECONDS",
      parse: seconds(0),
      default: "300",
      help: "How long to wait in all, for a card and for the modem to be ready",
    },
    "ready": {
      value: "STATE",
      parse: parseReadyState,
      default: "commands",
      help: 'When to run the command: once the modem has sent the card "commands", or has ' +
        '"authenticated", or once the client has the "card", for a command that drives it itself',
    },
    ...CONNECTION_OPTIONS,
  },

  async run(values, operands): Promise<number> {
    const [slot, ...commandLine] = operands;
    if (commandLine.length === 0) {
      throw new UsageError('Expected a client and a command, such as "C24:0 -- ./test.sh"');
    }
    const client = clientOperand(slot);
    const { where, owner = defaultOwner(), ttl, wait: waitMs, ready } = values;
    try {
      const api = await restClient(values).catch((cause) => {
        throw new BorrowError(EXIT.server, errorText(cause), { cause });
      });
      return await borrow(api, { client, where, owner, ttl, waitMs, ready, commandLine });
    } catch (error) {
      if (!(error instanceof BorrowError || error instanceof RestError)) throw error;
      say(error.message);
      return error instanceof BorrowError ? error.exitCode : EXIT.server;
    }
  },
});
