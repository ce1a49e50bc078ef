import { logAlways } from "../../log/log.ts";
import { type Address, formatAddress, isLoopback } from "../../net/address.ts";
import { parseNetwork } from "../../net/network.ts";
import { tcp } from "../../net/tcp.ts";
import type { Transport } from "../../net/transport.ts";
import { Identities } from "../identities.ts";
import { type OptionTable, UsageError, type Values } from "./options.ts";
import { nonEmpty } from "./value_parsers.ts";

export const IDENTITY_OPTION = {
  "identity": {
    value: "FILE",
    parse: nonEmpty,
    help: 'Encrypt every link, and prove who we are with this file from "osmo-remsim keys"',
  },
} as const satisfies OptionTable;

/** The options of a program that listens for RSPRO. */
export const LISTENER_TLS_OPTIONS = {
  ...IDENTITY_OPTION,
  "plain-from": {
    newer: true,
    value: "NETWORK",
    parse: parseNetwork,
    repeat: true,
    help: "With --identity, also let plain peers in from here; they can claim any id",
  },
} as const satisfies OptionTable;

/** The transport that those options ask for, for the server or the bank called `name`. */
export function listenerTransport(
  { identity: path, "plain-from": plainFrom }: Values<typeof LISTENER_TLS_OPTIONS>,
  name: string,
): Transport {
  if (path) return new Identities().transport({ path, name }, plainFrom);
  if (plainFrom.length > 0) throw new UsageError("--plain-from needs --identity");
  return tcp;
}

/** Says so if plain RSPRO can be reached from other hosts. */
export function warnIfExposed(address: Address, transport: Transport): void {
  if (transport.encrypted || isLoopback(address.host)) return;
  logAlways(
    "notice",
    `Warning: RSPRO on ${formatAddress(address)} is not encrypted, so anyone who reaches it can ` +
      "claim a card and read PINs; use --identity",
  );
}
