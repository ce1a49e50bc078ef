// Which identity a reader's helper takes when it is given none. Every doubt ends in a refusal.

import { getLog } from "../../log/log.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFileSync } from "../../text/text_file.ts";

const PCSCD_DEFAULTS = "/etc/default/pcscd";
const VARIABLE = "OSMO_REMSIM_IFD_OPTIONS";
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
      if (!findIdentity(clientId)) return refuseLostIdentityOption();
    } catch { /* The next helper has the option, or refuses the reader and says why. */ }
    getLog("DMAIN").notice("The reader starts again, to take its identity");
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
  const helperUnit = ownUnitFiles("osmo-remsim-ifd@.service");
  const units = [...helperUnit, ...ownUnitFiles("pcscd.service")];
  const named = units.flatMap((path) => settingsIn(path) ?? [])
    .flatMap((line) => /^EnvironmentFile=-?(.+)/.exec(line)?.[1] ?? []);
  const path = [PCSCD_DEFAULTS, ...units, ...named].find((each) =>
    settingsIn(each)?.some((line) => IDENTITY_OPTION.test(line))
  );
  if (path) {
    throw new Error(
      `${path} names --identity, but this helper did not get it, and will not dial in the clear; ` +
        `set ${VARIABLE} in ${PCSCD_DEFAULTS} only, and start pcscd through systemd`,
    );
  }
  // systemd lets that file's value win over a drop-in's.
  const overrides = settingsIn(PCSCD_DEFAULTS)?.some((line) => line.includes(`${VARIABLE}=`));
  const unreadable = overrides && helperUnit.find((each) => !settingsIn(each));
  if (unreadable) {
    throw new Error(
      `Cannot tell whether ${PCSCD_DEFAULTS} overrides an --identity in ${unreadable}, ` +
        "and will not dial in the clear; let all users read that file",
    );
  }
}

/** Where the administrator may have put a version of this unit, and its drop-ins. */
function ownUnitFiles(unit: string): string[] {
  return ["/etc", "/run"].map((top) => `${top}/systemd/system/${unit}`).flatMap((path) => {
    try {
      const names = Array.from(Deno.readDirSync(`${path}.d`), ({ name }) => `${path}.d/${name}`);
      return [path, ...names.filter((name) => name.endsWith(".conf"))];
    } catch (error) {
      // The directory stands for the files that cannot be listed.
      return error instanceof Deno.errors.PermissionDenied ? [path, `${path}.d/*`] : [path];
    }
  });
}

/** The lines of a file that are no comments, or undefined if we may not read it. */
function settingsIn(path: string): string[] | undefined {
  try {
    const lines = readTextFileSync(path).split("\n").map((line) => line.trim());
    return lines.filter((line) => !/^[#;]/.test(line));
  } catch (error) {
    return (error as Error).cause instanceof Deno.errors.PermissionDenied ? undefined : [];
  }
}
