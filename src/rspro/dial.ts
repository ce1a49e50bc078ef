import type { Address } from "./address.ts";

/**
 * Looking up a name holds one of the runtime's 32 blocking threads, which USB and logging need too.
 * That pool belongs to the process, so this limit does: a dead DNS server must not stall a modem.
 */
const MAX_NAMED_DIALS = 4;
let namedDials = 0;
const waiting = new Set<() => void>();

/**
 * Connects, resolving a name afresh and trying each of its addresses. If `signal` comes too late to
 * prevent the connection, the caller still gets it, and must close it.
 */
export async function dial(address: Address, signal: AbortSignal): Promise<Deno.TcpConn> {
  if (/^[\d.]+$|:/.test(address.host)) return await connect(address, signal);
  if (namedDials < MAX_NAMED_DIALS) namedDials++;
  else await turn(signal);
  try {
    return await connect(address, signal);
  } finally {
    const [next] = waiting;
    if (waiting.delete(next)) next();
    else namedDials--;
  }
}

/**
 * Deno.connect checks its signal once more after connecting, and would then throw and leave the
 * socket open for good. So it gets a signal that cancels an attempt but never throws.
 */
function connect({ host, port }: Address, signal: AbortSignal): Promise<Deno.TcpConn> {
  signal.throwIfAborted();
  const attempt = new AbortController();
  attempt.signal.throwIfAborted = () => {};
  signal.addEventListener("abort", () => attempt.abort());
  return Deno.connect({ hostname: host, port, signal: attempt.signal });
}

function turn(signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    waiting.add(resolve);
    signal.addEventListener("abort", () => waiting.delete(resolve) && reject(signal.reason));
  });
}
