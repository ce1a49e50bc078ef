import type { X509Certificate } from "node:crypto";
import { DEFAULT_REST_PORT, readToken } from "../../api/types.ts";
import { RestClient } from "../../api/client.ts";
import { parseCondition } from "../../api/labels.ts";
import { parseHost } from "../../net/address.ts";
import { parsePem } from "../../net/tls/pem.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFile } from "../../text/text_file.ts";
import type { Option, OptionTable, Values } from "./options.ts";
import { nonEmpty, port } from "./value_parsers.ts";

/** The options of a command that uses a server's REST API. */
export const CONNECTION_OPTIONS = {
  "server-host": {
    short: "i",
    value: "HOST",
    parse: parseHost,
    default: "127.0.0.1",
    help: "The server's address or name",
  },
  "rest-port": {
    short: "p",
    value: "PORT",
    parse: port,
    default: String(DEFAULT_REST_PORT),
    help: "The server's REST port",
  },
  "token-file": { value: "FILE", parse: nonEmpty, help: "Send the bearer token in this file" },
  "rest-ca": {
    newer: true,
    value: "FILE",
    parse: nonEmpty,
    help: "Use HTTPS, and trust only the certificates in this PEM file",
  },
} as const satisfies OptionTable;

/** The same for a command that prints a result. */
export const REST_OPTIONS = {
  ...CONNECTION_OPTIONS,
  "json": { help: "Print JSON" },
} as const satisfies OptionTable;

export const WHERE_OPTION = {
  value: "KEY=VALUE",
  parse: parseCondition,
  repeat: true,
  help: "Only cards with this label, or this iccid, imsi or bank. Letter case does not matter, " +
    'and a final "*" matches any rest. If it is repeated, all must hold',
} as const satisfies Option;

export async function restClient(values: Values<typeof CONNECTION_OPTIONS>): Promise<RestClient> {
  const { "token-file": tokenFile, "rest-ca": caFile } = values;
  return new RestClient({
    address: { host: values["server-host"], port: values["rest-port"] },
    token: tokenFile && await readToken(tokenFile),
    authorities: caFile ? await readAuthorities(caFile) : undefined,
  });
}

async function readAuthorities(path: string): Promise<X509Certificate[]> {
  const text = await readTextFile(path);
  try {
    const { certificates } = parsePem(text);
    if (certificates.length === 0) throw new Error("it holds no certificate in PEM");
    return certificates;
  } catch (cause) {
    throw new Error(`Cannot use ${path} for --rest-ca: ${errorText(cause)}`, { cause });
  }
}
