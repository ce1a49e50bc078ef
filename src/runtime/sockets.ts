// Works round two faults of Deno's TCP sockets, which add up in a process that runs for months.

/** The part of Deno's unlisted core that its sockets read with. */
interface Core {
  internalRidSymbol: symbol;
  read(rid: number, buffer: Uint8Array): Promise<number>;
}

const runtime = Deno as unknown as { internal: symbol } & Record<symbol, { core?: Core }>;
const core = runtime[runtime.internal]?.core;

/**
 * A function that reads from `conn`, and gives 0 at the end.
 *
 * `conn.read` tracks each call in a Set, which leaves garbage in V8's old generation. A busy rack
 * then holds a sixth more memory, so the call goes straight to the core where this Deno allows.
 */
export function socketReader(conn: Deno.Conn): (buffer: Uint8Array) => Promise<number> {
  const rid: unknown = core && Reflect.get(conn, core.internalRidSymbol);
  return core?.read && typeof rid === "number"
    ? (buffer) => core.read(rid, buffer)
    : async (buffer) => await conn.read(buffer) ?? 0;
}

/**
 * Deno.connect, without its leak. If the signal is aborted just as the connection is made, Deno
 * throws and leaves the socket open for good: we lose a descriptor, and the server keeps a peer that
 * never speaks. So Deno gets a signal that cancels an attempt but never throws.
 */
export function connect(
  hostname: string,
  port: number,
  signal: AbortSignal,
): Promise<Deno.TcpConn> {
  signal.throwIfAborted();
  const attempt = new AbortController();
  attempt.signal.throwIfAborted = () => {};
  signal.addEventListener("abort", () => attempt.abort());
  return Deno.connect({ hostname, port, signal: attempt.signal });
}
