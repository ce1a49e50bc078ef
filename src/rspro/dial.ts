import type { Address } from "./address.ts";

/**
 * Looking up a name holds one of the runtime's 32 blocking threads, which USB and logging need too.
 * That pool belongs to the process, so this limit does: a dead DNS server must not stall a modem.
 */
const MAX_NAMED_DIALS = 4;
let namedDials = 0;
const waiting = new Set<() => void>();

/** Connects, resolving a name afresh and trying each of its addresses. */
export async function dial({ host, port }: Address, signal: AbortSignal): Promise<Deno.TcpConn> {
  const options = { hostname: host, port, signal };
  if (/^[\d.]+$|:/.test(host)) return await Deno.connect(options);
  if (namedDials < MAX_NAMED_DIALS) namedDials++;
  else await turn(signal);
  try {
    return await Deno.connect(options);
  } finally {
    const [next] = waiting;
    if (waiting.delete(next)) next();
    else namedDials--;
  }
}

function turn(signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    waiting.add(resolve);
    signal.addEventListener("abort", () => waiting.delete(resolve) && reject(signal.reason));
  });
}
