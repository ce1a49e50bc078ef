import { getLog } from "../../log/log.ts";
import type { Received } from "../../rspro/link.ts";

const log = getLog("DMAIN");

/** Logs a message from the peer `name` that the server has no use for. */
export function logUnexpected(name: string, received: Received): void {
  if ("garbled" in received) {
    log.error(`Cannot decode a message from ${name}: ${received.garbled}`);
  } else if (received.msg.kind === "errorInd") {
    const { code, errorString = "" } = received.msg.body;
    log.error(`${name} reports ${code} ${errorString}`.trimEnd());
  } else log.notice(`Ignoring an unexpected ${received.msg.kind} from ${name}`);
}
