import { errorText } from "../text/error_text.ts";
import { sleep } from "../time/clock.ts";

/** Callers that are being served. More are turned away. */
const MAX_CALLERS = 16;
/** accept() fails while file descriptors have run out, and is tried again after this long. */
const ACCEPT_RETRY_MS = 1000;

/** A live process listens on the path. */
export class SocketInUse extends Error {}

/** Serves the callers of a Unix socket, and removes it when disposed of. */
export class UnixListener implements AsyncDisposable {
  readonly #path: string;
  readonly #listener: Deno.Listener;
  readonly #file: Deno.FileInfo;
  readonly #accepting: Promise<void>;
  #isOpen = true;

  /** Takes the place of a socket that a dead process has left. The connection closes after `serve`. */
  static async open(
    path: string,
    mode: number,
    serve: (conn: Deno.Conn) => Promise<void>,
  ): Promise<UnixListener> {
    try {
      await removeIfDead(path);
      return new UnixListener(path, mode, serve);
    } catch (cause) {
      const Kind = cause instanceof SocketInUse ? SocketInUse : Error;
      throw new Kind(`Cannot serve the status on ${path}: ${errorText(cause)}`, { cause });
    }
  }

  private constructor(path: string, mode: number, serve: (conn: Deno.Conn) => Promise<void>) {
    this.#path = path;
    // Through the umask, so that the socket is never open to others, not even for a moment.
    this.#listener = withUmask(0o777 & ~mode, () => Deno.listen({ transport: "unix", path }));
    this.#file = Deno.lstatSync(path);
    this.#accepting = this.#accept(serve);
  }

  /** Whether the socket has been deleted, replaced or given to another user. */
  async isLost(): Promise<boolean> {
    const now = await Deno.lstat(this.#path).catch(() => undefined);
    return now?.ino !== this.#file.ino || now.uid !== this.#file.uid;
  }

  /**
   * Deno removes the path, whoever has it by then, when the last accept() has ended. So this waits for
   * that before the path can be used again, and leaves open a socket that another has replaced.
   */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#isOpen = false;
    const present = await Deno.lstat(this.#path).catch(() => this.#file);
    if (present.ino !== this.#file.ino) return this.#listener.unref();
    this.#listener.close();
    await this.#accepting;
  }

  async #accept(serve: (conn: Deno.Conn) => Promise<void>): Promise<void> {
    let callers = 0;
    const answer = async (conn: Deno.Conn): Promise<void> => {
      if (++callers <= MAX_CALLERS) await serve(conn);
      callers--;
      conn.close();
    };
    while (this.#isOpen) {
      const conn = await this.#listener.accept().catch(() => undefined);
      if (conn) answer(conn);
      else if (this.#isOpen) await sleep(ACCEPT_RETRY_MS);
    }
  }
}

/** Clears `path` of a socket that nobody listens on. Throws if anything else is there. */
async function removeIfDead(path: string): Promise<void> {
  const old = await Deno.lstat(path).catch(() => undefined);
  if (!old) return;
  if (!old.isSocket) throw new Error("a file of that name exists");
  const conn = await Deno.connect({ transport: "unix", path }).catch((error) => {
    if (!(error instanceof Deno.errors.ConnectionRefused)) throw error;
  });
  conn?.close();
  if (conn) throw new SocketInUse("another process does; choose a path with --status-socket");
  await Deno.remove(path);
}

/** Calls `create` with this umask. */
export function withUmask<T>(mask: number, create: () => T): T {
  const old = Deno.umask(mask);
  try {
    return create();
  } finally {
    Deno.umask(old);
  }
}
