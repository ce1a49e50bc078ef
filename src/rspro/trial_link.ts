import { errorText } from "../text/error_text.ts";
import { type AttemptOptions, CONNECT_TIMEOUT_MS, type Target } from "./attempt.ts";
import { Link } from "./link.ts";

/**
 * Tries whether a peer accepts our present identity, on a connection of its own that carries just a
 * PING. Resolves to why not, or to undefined if it does.
 */
export async function tryIdentity(
  { transport, clock, log }: AttemptOptions,
  { address, peerName }: Target,
): Promise<string | undefined> {
  const abort = new AbortController();
  const timer = clock.after(CONNECT_TIMEOUT_MS, () => abort.abort());
  const connection = await transport.dial(address, { peerName, signal: abort.signal })
    .catch(errorText).finally(() => timer.cancel());
  if (typeof connection === "string") return connection;
  let refusal: string | undefined;
  const link = new Link(connection, {
    log,
    clock,
    onReceive(batch): void {
      for (const received of batch) {
        if (!("msg" in received) || received.msg.kind !== "errorInd") continue;
        refusal = `it refused us: ${received.msg.body.errorString ?? received.msg.body.code}`;
      }
    },
    onClose: (reason) => refusal ??= reason,
  });
  await link.probe(CONNECT_TIMEOUT_MS);
  link.close();
  return refusal;
}
