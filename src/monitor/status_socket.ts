// Whoever connects to the status socket gets one JSON document, and the socket reads nothing.

import { writeAll } from "../files/write_all.ts";
import { errorText } from "../text/error_text.ts";
import { jsonText } from "../text/json.ts";
import { within } from "../time/clock.ts";

/** Only our user and group may connect. */
const MODE = 0o660;
const TIMEOUT_MS = 5000;
/** Readers that are being served. More are turned away. */
const MAX_READERS = 16;
const MAX_STATUS_BYTES = 4 * 1024 * 1024;

/** What `osmo-remsim status --json` prints. */
export interface Status<Report = unknown> {
  version: string;
  pid: number;
  slots: Report[];
}

/** Where the socket is unless a flag says otherwise: at the first of these that can be had. */
export function defaultSocketPaths(): string[] {
  const own = Deno.env.get("XDG_RUNTIME_DIR");
  return [
    ...own ? [`${own}/osmo-remsim/status.sock`] : [],
    "/run/osmo-remsim/status/status.sock",
    `/tmp/osmo-remsim-status-${Deno.uid()}/status.sock`,
  ];
}

/** Makes the directory of the first default path that can be ours, and returns that path. */
export function prepareDefaultSocketPath(): string {
  for (const path of defaultSocketPaths()) {
    const directory = path.slice(0, path.lastIndexOf("/"));
    try {
      // The group must be able to enter the directory, even if our umask is strict.
      withUmask(0o022, () => Deno.mkdirSync(directory, { recursive: true }));
      const { isDirectory, uid } = Deno.lstatSync(directory);
      if (isDirectory && uid === Deno.uid()) return path;
    } catch { /* Not ours to make: try the next. */ }
  }
  throw new Error("Cannot make a directory for the status socket; choose one with --status-socket");
}

/** Answers on a Unix socket until disposed of. Throws if it cannot listen. */
export async function serveStatus(path: string, status: () => Status): Promise<Disposable> {
  const listener = await listen(path).catch((cause) => {
    throw new Error(`Cannot serve the status on ${path}: ${errorText(cause)}`, { cause });
  });
  let open = true, readers = 0;
  const answer = async (conn: Deno.Conn): Promise<void> => {
    if (++readers <= MAX_READERS) {
      const bytes = new TextEncoder().encode(jsonText(status()) + "\n");
      // A reader may leave early, which is no error.
      await within(TIMEOUT_MS, writeAll(conn, bytes).catch(() => {}));
    }
    readers--;
    conn.close();
  };
  (async () => {
    // accept() fails while file descriptors have run out, so pause and try again.
    const pause = (): Promise<void> => new Promise((resume) => setTimeout(resume, open ? 1000 : 0));
    while (open) await listener.accept().then((conn) => void answer(conn), pause);
  })();
  return {
    [Symbol.dispose](): void {
      open = false;
      listener.close();
      try {
        Deno.removeSync(path);
      } catch { /* Closing has removed it. */ }
    },
  };
}

async function listen(path: string): Promise<Deno.Listener> {
  const old = await Deno.lstat(path).catch(() => undefined);
  if (old && !old.isSocket) throw new Error("a file of that name exists");
  if (old) {
    const conn = await Deno.connect({ transport: "unix", path }).catch((error) => {
      if (!(error instanceof Deno.errors.ConnectionRefused)) throw error;
    });
    conn?.close();
    if (conn) throw new Error("another process does; choose a path with --status-socket");
    await Deno.remove(path);
  }
  // Through the umask, so that the socket is never open to others, not even for a moment.
  return withUmask(0o777 & ~MODE, () => Deno.listen({ transport: "unix", path }));
}

function withUmask<T>(mask: number, create: () => T): T {
  const old = Deno.umask(mask);
  try {
    return create();
  } finally {
    Deno.umask(old);
  }
}

/** Asks the process behind the first of `paths` that has one. */
export async function askStatus<Report>(paths: string[]): Promise<Status<Report>> {
  let denied: string | undefined;
  for (const path of paths) {
    try {
      using conn = await Deno.connect({ transport: "unix", path });
      const buffer = new Uint8Array(MAX_STATUS_BYTES);
      let length = 0, ended = false;
      const read = async (): Promise<void> => {
        for (let count; (count = await conn.read(buffer.subarray(length)));) length += count;
        ended = true;
      };
      await within(TIMEOUT_MS, read());
      if (!ended) throw new Error(`no answer in ${TIMEOUT_MS / 1000} s`);
      const status = JSON.parse(new TextDecoder().decode(buffer.subarray(0, length)));
      if (!Array.isArray(status?.slots)) throw new Error("this is not a status socket");
      return status;
    } catch (error) {
      const { NotFound, ConnectionRefused, PermissionDenied } = Deno.errors;
      if (error instanceof NotFound || error instanceof ConnectionRefused) continue;
      const problem = `Cannot read the status from ${path}: ${errorText(error)}`;
      if (!(error instanceof PermissionDenied)) throw new Error(problem, { cause: error });
      denied ??= `${problem}; use sudo, or join its group`;
    }
  }
  throw new Error(
    denied ?? `"osmo-remsim run" is not running: no status socket at ${paths.join(" or ")}. ` +
        "If another user runs it by hand, name its socket with --status-socket",
  );
}
