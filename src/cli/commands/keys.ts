import { KeyDirectory } from "../../keys/key_directory.ts";
import { print } from "../../log/stdout.ts";
import { bankName, clientName, SERVER_NAME } from "../../net/tls/names.ts";
import { MAX_ID } from "../../rspro/messages.ts";
import { jsonText } from "../../text/json.ts";
import { suggest } from "../../text/suggest.ts";
import { formatTable } from "../../text/table.ts";
import { type Command, defineCommand, UsageError } from "../options/options.ts";

const ACTIONS = ["init", "issue", "revoke", "list"];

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

function revoke(directory: KeyDirectory, name: string): string {
  if (!directory.revoke(name)) return `${name} was revoked already\n`;
  const effect = name === SERVER_NAME
    ? "Clients and banks still trust it: only a new authority ends a stolen server key"
    : `A server with --revoked ${directory.file("revoked")} closes its links within 5 s`;
  return `Revoked ${name}. ${effect}\n`;
}

export const command: Command = defineCommand({
  operands: "init DIR | issue DIR NAME | revoke DIR NAME | list DIR",
  description: 'Keeps the authority for encrypted links in DIR. NAME is "server", "bank ID" or ' +
    '"client ID". "issue" writes the one file that the host needs, such as DIR/client-23.pem, ' +
    'for its --identity. "revoke" adds it to DIR/revoked, which "server --revoked" watches; the ' +
    "name can then be issued again.",
  options: { "json": { help: "Print the list as JSON" } },

  async run({ json }, [action, path, ...words]): Promise<number> {
    if (!ACTIONS.includes(action)) {
      const unknown = action ? `Unknown action "${action}"${suggest(action, ACTIONS)}: ` : "";
      throw new UsageError(`${unknown}Expected init, issue, revoke or list`);
    }
    if (!path) throw new UsageError(`"${action}" needs the authority's directory`);
    const directory = new KeyDirectory(path);
    if (action === "issue") print(`Wrote ${await directory.issue(parseName(words))}\n`);
    else if (action === "revoke") print(revoke(directory, parseName(words)));
    else if (words.length > 0) throw new UsageError(`Unexpected argument "${words[0]}"`);
    else if (action === "init") {
      await directory.init();
      print(
        `Made an authority. Keep ${directory.file("authority.key")} secret, and off the hosts\n`,
      );
    } else {
      const keys = directory.list();
      const rows = keys.map((
        { name, revoked, serial },
      ) => [name, revoked ? "revoked" : "valid", serial]);
      print(
        json ? `${jsonText({ keys })}\n` : formatTable([["NAME", "STATE", "SERIAL"], ...rows]),
      );
    }
    return 0;
  },
});
