import { quickAck } from "../../ffi/quick_ack.ts";
import { noteFlood } from "../runtime/collector.ts";
import { connect, socketReader } from "../runtime/sockets.ts";
import { errorText } from "../text/error_text.ts";
import { sleep } from "../time/clock.ts";
import type { Address } from "./address.ts";
import { linkResolver } from "./resolver.ts";
import type { Connection, Listening, ListenOptions, Transport } from "./transport.ts";

/** A name's next address is tried after this long without an answer from the last. */
const NEXT_ADDRESS_MS = 3000;
/** Room for a large fleet that reconnects all at once. */
const BACKLOG = 4096;
/** The pause after a failed accept, which mostly means that descriptors have run out. */
const ACCEPT_PAUSE_MS = 1000;

/** Plain TCP. A name is looked up afresh for each dial. */
export const tcp: Transport = {
  encrypted: false,
  async dial(address, { signal }): Promise<Connection> {
    try {
      return toConnection(await connectToAny(address, signal));
    } catch (cause) {
      throw new Error(`${errorText(cause)}; check that it runs at this address`, { cause });
    }
  },
  listen,
};

async function connectToAny({ host, port }: Address, signal: AbortSignal): Promise<Deno.TcpConn> {
  const addresses = await linkResolver.resolve(host, signal);
  for (const ip of addresses.slice(0, -1)) {
    try {
      const attempt = AbortSignal.any([signal, AbortSignal.timeout(NEXT_ADDRESS_MS)]);
      return await connect(ip, port, attempt);
    } catch { /* If no address works, the last one's error is reported. */ }
  }
  return await connect(addresses.at(-1)!, port, signal);
}

function listen({ host, port }: Address, { log, onConnection }: ListenOptions): Listening {
  const socket = Deno.listen({ hostname: host, port, tcpBacklog: BACKLOG });
  let open = true;
  const accept = async (): Promise<Connection | undefined> => {
    try {
      return toConnection(await socket.accept());
    } catch (error) {
      // A peer that has already reset its connection is no reason to keep others waiting.
      if (!open || error instanceof Deno.errors.NotConnected) return;
      log.error(`Cannot accept a connection: ${errorText(error)}`);
      await sleep(ACCEPT_PAUSE_MS);
    }
  };
  const acceptAll = async (): Promise<void> => {
    while (open) {
      const connection = await accept();
      if (!open) connection?.close();
      else if (connection) onConnection(connection);
    }
  };
  acceptAll();
  return {
    address: { host: socket.addr.hostname, port: socket.addr.port },
    close(): void {
      if (open) socket.close();
      open = false;
    },
  };
}

function toConnection(conn: Deno.TcpConn): Connection {
  const close = (): void => conn[Symbol.dispose]();
  try {
    conn.setNoDelay(true);
  } catch (error) {
    close();
    throw error;
  }
  let acknowledge: (() => void) | undefined;
  return {
    remote: { host: conn.remoteAddr.hostname, port: conn.remoteAddr.port },
    read: socketReader(conn),
    write: (bytes) => conn.write(bytes),
    acknowledge: () => (acknowledge ??= quickAck(conn.localAddr.port, conn.remoteAddr.port))(),
    noteFlood,
    close,
  };
}
