/** The part of Deno's unlisted core that its sockets read with. */
interface Core {
  internalRidSymbol: symbol;
  read(rid: number, buffer: Uint8Array): Promise<number>;
}

const runtime = Deno as unknown as { internal: symbol } & Record<symbol, { core?: Core }>;
const core = runtime[runtime.internal]?.core;

/**
 * A function that reads from `conn` into `buffer`, and gives 0 or null at the end.
 *
 * `conn.read` tracks each call in a Set, which leaves 120 bytes in V8's old generation. Over months
 * that takes 10 MB more, so it is gone around wherever this Deno allows.
 */
export function socketReader(conn: Deno.Conn, buffer: Uint8Array): () => Promise<number | null> {
  const rid: unknown = core && Reflect.get(conn, core.internalRidSymbol);
  return core?.read && typeof rid === "number"
    ? () => core.read(rid, buffer)
    : () => conn.read(buffer);
}
