import { KeyDirectory } from "../../keys/key_directory.ts";
import { readSerialList, shortSerialWarnings } from "../../keys/serial_list.ts";
import { configureLogging, logAlways } from "../../log/log.ts";
import { print } from "../../log/stdout.ts";
import { normalSerial } from "../../net/tls/certificates.ts";
import { bankName, clientName, SERVER_NAME } from "../../net/tls/names.ts";
import { MAX_ID } from "../../rspro/messages.ts";
import { jsonText } from "../../text/json.ts";
import { suggest } from "../../text/suggest.ts";
import { formatTable } from "../../text/table.ts";
import { type Command, defineCommand, UsageError } from "../options/options.ts";

const ACTIONS = ["init", "issue", "renew", "revoke", "list"];

/** Reads `server`, `bank 1` or `client 23`. The spelling of `keys list`, `client-23`, does too. */
function parseName(words: string[]): string {
  const text = words.join(" ").toLowerCase();
  if (text === SERVER_NAME) return SERVER_NAME;
  const [, role, id] = /^(bankd?|client)[ -](\d+)$/.exec(text) ?? [];
  if (!role) {
    throw new UsageError(`Expected server, bank ID or client ID, not "${words.join(" ")}"`);
  }
  if (Number(id) > MAX_ID) throw new UsageError(`Cannot use "${id}": ids are 0-${MAX_ID}`);
  return (role === "client" ? clientName : bankName)(Number(id));
}

/** Revokes what `words` name: a peer, or one certificate by its serial number. */
function revoke(directory: KeyDirectory, words: string[], onlyOld: boolean): string {
  const [, digits] = /^(?:serial )?([\da-f]{8,})$/i.exec(words.join(" ")) ?? [];
  if (digits && !onlyOld) {
    const { name, serial, revoked } = directory.revokeSerial(normalSerial(digits));
    const subject = `the certificate ${serial} of ${name}`;
    return revoked ? `Already revoked: ${subject}\n` : revokedText(directory, name, subject);
  }
  const name = parseName(words);
  if (directory.revoke(name, { onlyOld })) {
    return revokedText(directory, name, onlyOld ? `the older identities of ${name}` : name);
  }
  return onlyOld ? `${name} has no older identity in use\n` : `${name} was revoked already\n`;
}

function revokedText(directory: KeyDirectory, name: string, subject: string): string {
  const effect = name === SERVER_NAME
    ? "Clients and banks still trust it: only a new authority ends a stolen server key"
    : `A server with --revoked ${directory.file("revoked")} closes its links within 5 s`;
  return `Revoked ${subject}. ${effect}\n`;
}

function list(directory: KeyDirectory, asJson: boolean): string {
  const keys = directory.list(), path = directory.file("revoked");
  configureLogging({});
  for (const warning of shortSerialWarnings(path, readSerialList(path))) {
    logAlways("notice", warning);
  }
  if (asJson) return `${jsonText({ keys })}\n`;
  const rows = keys.map((
    { name, revoked, serial },
  ) => [name, revoked ? "revoked" : "valid", serial]);
  return formatTable([["NAME", "STATE", "SERIAL"], ...rows]);
}

export const command: Command = defineCommand({
  operands: "init DIR | issue DIR NAME | renew DIR NAME | revoke DIR NAME|SERIAL | list DIR",
  description: 'Keeps the authority for encrypted links in DIR. NAME is "server", "bank ID" or ' +
    '"client ID". "issue" writes the one file that the host needs, such as DIR/client-23.pem, ' +
    'for its --identity. "renew" writes a new one there, and the old one stays good. "revoke" ' +
    'adds all of a name\'s identities, or one from "list", to DIR/revoked, which ' +
    '"server --revoked" watches; the name can then be issued again.',
  options: {
    "json": { help: "Print the list as JSON" },
    "old": { help: "Revoke all but the newest identity of NAME, after a renewal" },
  },

  async run({ json, old }, [action, path, ...words]): Promise<number> {
    if (!ACTIONS.includes(action)) {
      const unknown = action ? `Unknown action "${action}"${suggest(action, ACTIONS)}: ` : "";
      throw new UsageError(`${unknown}Expected init, issue, renew, revoke or list`);
    }
    if (!path) throw new UsageError(`"${action}" needs the authority's directory`);
    if (old && action !== "revoke") throw new UsageError('--old goes only with "revoke"');
    const directory = new KeyDirectory(path);
    if (action === "issue") print(`Wrote ${await directory.issue(parseName(words))}\n`);
    else if (action === "renew") {
      print(
        `Wrote ${await directory.renew(parseName(words))}\nThe old identity stays good. Once the ` +
          `host has loaded the new one, run "osmo-remsim keys revoke --old ${path} ${
            words.join(" ")
          }"\n`,
      );
    } else if (action === "revoke") print(revoke(directory, words, old));
    else if (words.length > 0) throw new UsageError(`Unexpected argument "${words[0]}"`);
    else if (action === "list") print(list(directory, json));
    else {
      await directory.init();
      print(
        `Made an authority. Keep ${directory.file("authority.key")} secret, and off the hosts\n`,
      );
    }
    return 0;
  },
});
