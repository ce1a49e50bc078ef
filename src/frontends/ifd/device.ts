import { type Address, parseHost } from "../../net/address.ts";
import { type ClientSlot, MAX_ID } from "../../rspro/messages.ts";
import { errorText } from "../../text/error_text.ts";
import { KIND, OLDEST_WIRE_VERSION, type RelayMessage, WIRE_VERSION, WireError } from "./wire.ts";

const HOST_AT = 6;

/** What a reader's DEVICENAME says. */
export interface Device {
  clientSlot: ClientSlot;
  server: Address;
}

/** Reads the driver's first message, or throws a WireError. */
export function parseOpen({ kind, number, payload }: RelayMessage): Device {
  if (kind !== KIND.open || payload.length < HOST_AT) throw new WireError("it names no reader");
  if (number < OLDEST_WIRE_VERSION || number > WIRE_VERSION) {
    throw new WireError(
      "the driver is of another release; install both from one, and restart pcscd",
    );
  }
  const [clientId, slotNr, port] = [0, 2, 4].map((at) => payload[at] << 8 | payload[at + 1]);
  if (clientId > MAX_ID || slotNr > MAX_ID || port === 0) {
    throw new WireError("the client id, slot or port is out of range");
  }
  try {
    const host = parseHost(new TextDecoder().decode(payload.subarray(HOST_AT)));
    return { clientSlot: { clientId, slotNr }, server: { host, port } };
  } catch (cause) {
    throw new WireError(errorText(cause), { cause });
  }
}
