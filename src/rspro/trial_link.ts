import { concernsIdentity, TlsError } from "../net/tls/failures.ts";
import type { Connection } from "../net/transport.ts";
import { errorText } from "../text/error_text.ts";
import { type AttemptOptions, CONNECT_TIMEOUT_MS, dial, type Target } from "./attempt.ts";
import { Link } from "./link.ts";

export interface TrialFailure {
  reason: string;
  /** Whether another identity might have been accepted. If not, the network or the peer is down. */
  concernsIdentity: boolean;
}

/**
 * Tries whether we and a peer accept each other's present identities, on a connection of its own that
 * carries just a PING. Resolves to why not, or to undefined if we do.
 */
export async function tryIdentities(
  options: AttemptOptions,
  target: Target,
): Promise<TrialFailure | undefined> {
  const { clock, log } = options;
  const abort = new AbortController();
  const timer = clock.after(CONNECT_TIMEOUT_MS, () => abort.abort());
  let connection: Connection;
  try {
    connection = await dial(options, target, { signal: abort.signal });
  } catch (error) {
    const reason = abort.signal.aborted
      ? `no answer in ${CONNECT_TIMEOUT_MS / 1000} s`
      : errorText(error);
    return {
      reason,
      concernsIdentity: error instanceof TlsError && concernsIdentity(error.failure),
    };
  } finally {
    timer.cancel();
  }
  let failure: TrialFailure | undefined;
  const link = new Link(connection, {
    log,
    clock,
    onReceive(batch): void {
      for (const received of batch) {
        if (!("msg" in received) || received.msg.kind !== "errorInd") continue;
        const { code, errorString = code } = received.msg.body;
        failure = { reason: `it refused us: ${errorString}`, concernsIdentity: true };
      }
    },
    onClose: (reason, tlsFailure) =>
      failure ??= { reason, concernsIdentity: concernsIdentity(tlsFailure) },
  });
  await link.probe(CONNECT_TIMEOUT_MS);
  link.close();
  return failure;
}
