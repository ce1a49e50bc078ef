// Which identity a reader's helper takes when it is given none. Every doubt ends in a refusal.

import { getLog } from "../../log/log.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFileSync } from "../../text/text_file.ts";

const PCSCD_DEFAULTS = "/etc/default/pcscd";
/** The administrator's own versions of the helper's service. With ".d", its drop-ins. */
const OWN_SERVICES = ["/etc", "/run"].map((top) =>
  `${top}/systemd/system/osmo-remsim-ifd@.service`
);
/** --identity, or an abbreviation of it. */
const IDENTITY_OPTION = /(?<![\w-])--i(?:d(?:e(?:n(?:t(?:i(?:ty?)?)?)?)?)?)?[= \t]/;

/** Where a reader's identity is, by convention. */
export const identityPath = (clientId: number | string): string =>
  `/etc/osmo-remsim/client-${clientId}.pem`;

/**
 * The identity of a helper that has no `--identity`, or undefined if its links may be plain. Throws
 * if that is in doubt. `restart` is to end a plain helper, when a SIGHUP finds an identity for it.
 */
export function defaultIdentity(clientId: number, restart: () => void): string | undefined {
  const path = findIdentity(clientId);
  if (path) return path;
  refuseLostIdentityOption();
  Deno.addSignalListener("SIGHUP", () => {
    try {
      if (!findIdentity(clientId)) return;
      getLog("DMAIN").notice(`Found ${identityPath(clientId)}; the reader starts again with it`);
    } catch { /* The next helper refuses the reader, and says why. */ }
    restart();
  });
}

/**
 * The path of a client's identity, or undefined if there certainly is none. A dangling link counts
 * as a file, and a directory that we cannot search throws: neither may lead to a plain link.
 */
function findIdentity(clientId: number): string | undefined {
  const path = identityPath(clientId);
  try {
    Deno.lstatSync(path);
    return path;
  } catch (cause) {
    if (cause instanceof Deno.errors.NotFound) return undefined;
    throw new Error(`Cannot tell whether ${path} exists: ${errorText(cause)}`, { cause });
  }
}

/**
 * For a helper without an identity: throws if a file of its settings gives it `--identity`. That
 * option has then been lost, as when another file sets the same variable, or pcscd was started by hand.
 */
function refuseLostIdentityOption(): void {
  const units = OWN_SERVICES.flatMap((path) => [path, ...dropIns(`${path}.d`)]);
  const named = units.flatMap(settingsIn).flatMap((line) =>
    /^EnvironmentFile=-?(.+)/.exec(line)?.[1] ?? []
  );
  const path = [PCSCD_DEFAULTS, ...units, ...named].find((each) =>
    settingsIn(each).some((line) => IDENTITY_OPTION.test(line))
  );
  if (!path) return;
  throw new Error(
    `${path} names --identity, but this helper did not get it, and will not dial in the clear; ` +
      `set OSMO_REMSIM_IFD_OPTIONS in ${PCSCD_DEFAULTS} only, and start pcscd through systemd`,
  );
}

function dropIns(directory: string): string[] {
  try {
    const names = Array.from(Deno.readDirSync(directory), ({ name }) => name);
    return names.filter((name) => name.endsWith(".conf")).map((name) => `${directory}/${name}`);
  } catch {
    return [];
  }
}

/** The lines of a file that are no comments. There are none if we cannot read it. */
function settingsIn(path: string): string[] {
  try {
    const lines = readTextFileSync(path).split("\n").map((line) => line.trim());
    return lines.filter((line) => !/^[#;]/.test(line));
  } catch {
    return [];
  }
}
