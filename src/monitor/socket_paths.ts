// Where clients put their status sockets, and where `status`, `explain` and `slot` look for them.
//
// The first `run` of a user has status.sock, which is all that earlier releases look for. Any other
// client has client-PID.sock in the same directory: its socket, or a link to the one that it was given.

import { withUmask } from "./unix_listener.ts";

export const MAIN_SOCKET = "status.sock";
export const OWN_SOCKET = `client-${Deno.pid}.sock`;
const CLIENT_SOCKET = /^client-\d+\.sock$/;
/** That of the packaged service, which root and its group may look into. */
const SERVICE_DIRECTORY = "/run/osmo-remsim/status";

/** The directories that a client tries, in this order. */
function directories(): string[] {
  const own = Deno.env.get("XDG_RUNTIME_DIR");
  const fallback = `/tmp/osmo-remsim-status-${Deno.uid()}`;
  return [...own ? [`${own}/osmo-remsim`] : [], SERVICE_DIRECTORY, fallback];
}

function isOurs(directory: string): boolean {
  const { isDirectory, uid } = Deno.lstatSync(directory);
  return isDirectory && uid === Deno.uid();
}

/** Makes the first directory that can be ours, and clears it of what killed clients have left. */
export function prepareDirectory(): string {
  for (const directory of directories()) {
    try {
      // The group must be able to enter the directory, even if our umask is strict.
      withUmask(0o022, () => Deno.mkdirSync(directory, { recursive: true }));
      if (!isOurs(directory)) continue;
    } catch {
      continue;
    }
    removeLeftovers(directory);
    return directory;
  }
  throw new Error("Cannot make a directory for the status socket; choose one with --status-socket");
}

function removeLeftovers(directory: string): void {
  for (const { name } of Deno.readDirSync(directory)) {
    const pid = name.match(/^client-(\d+)\.sock/)?.[1];
    try {
      if (pid && !isRunning(pid)) Deno.removeSync(`${directory}/${name}`);
    } catch { /* Another client has been quicker. */ }
  }
}

function isRunning(pid: string): boolean {
  try {
    return Deno.statSync(`/proc/${pid}`).isDirectory;
  } catch {
    return false;
  }
}

/** The directories to look in. The caller may lack the XDG_RUNTIME_DIR that a client had. */
export function searchedDirectories(): string[] {
  return [...new Set([...directories(), `/run/user/${Deno.uid()}/osmo-remsim`])];
}

/** The status sockets of this user's clients, each once, with links followed. Some may be dead. */
export function findSockets(): string[] {
  const paths = searchedDirectories().flatMap((directory) => {
    try {
      // Anyone could have made the directory in /tmp.
      if (directory !== SERVICE_DIRECTORY && !isOurs(directory)) return [];
      const names = [...Deno.readDirSync(directory)].map(({ name }) => name)
        .filter((name) => CLIENT_SOCKET.test(name))
        .sort();
      return [MAIN_SOCKET, ...names].map((name) => `${directory}/${name}`);
    } catch (error) {
      // Connecting then fails too, and tells the user why.
      return error instanceof Deno.errors.PermissionDenied ? [`${directory}/${MAIN_SOCKET}`] : [];
    }
  });
  return [...new Set(paths.map(resolved))];
}

/** A path with its links followed, so that the sockets beside it can be found. */
export function resolved(path: string): string {
  try {
    return Deno.realPathSync(path);
  } catch {
    return path;
  }
}
