// Two faults of Deno's TCP sockets that a process feels after months.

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
 * `conn.read` tracks each call in a Set, which leaves 120 bytes in V8's old generation. A busy
 * process then holds 10 MB more, so the call goes straight to the core where this Deno allows.
 */
export function socketReader(conn: Deno.Conn): (buffer: Uint8Array) => Promise<number> {
  const rid: unknown = core && Reflect.get(conn, core.internalRidSymbol);
  return core?.read && typeof rid === "number"
    ? (buffer) => core.read(rid, buffer)
    : async (buffer) => await conn.read(buffer) ?? 0;
}

/**
 * Deno.connect, without its leak: that checks its signal once more after connecting, and then throws
 * and leaves the socket open for good, which a server sees as a peer that never speaks. So it gets
 * a signal that cancels an attempt but never throws.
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
