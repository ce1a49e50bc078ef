import { STEERING_ACTIONS } from "../../client/steering.ts";
import { print } from "../../log/stdout.ts";
import { errorText } from "../../text/error_text.ts";
import { printable } from "../../text/printable.ts";
import { suggest } from "../../text/suggest.ts";
import { type Command, defineCommand, UsageError } from "../options/options.ts";
import { askSlot, findSlot, SOCKET_OPTION } from "../running_clients.ts";

/** Three runs of the event script at its limit of 30 s, behind one that is under way. */
const TIMEOUT_MS = 125_000;

export const command: Command = defineCommand({
  operands: "reset|local|remote SLOT",
  description: "Steers the modem of a running client, and returns once the board and the event " +
    'script have done so. "reset" restarts the modem, as for a new card. "local" holds it on its ' +
    `own SIM, whatever the maps say, until "remote" or the client's next start. SLOT is C0:1, 0:1 ` +
    "or the slot's name. Only root and the client's own user may steer.",
  options: SOCKET_OPTION,
  async run({ "status-socket": socket }, [verb = "", word, ...extra]): Promise<number> {
    const action = STEERING_ACTIONS.find((known) => known === verb);
    if (!action || word === undefined || extra.length > 0) {
      const near = action || !verb ? "" : suggest(verb, STEERING_ACTIONS);
      throw new UsageError(`Expected reset, local or remote${near}, and then one SLOT`);
    }
    const slot = await findSlot(word, socket);
    const result = await askSlot<string>(slot, "ctl", action, TIMEOUT_MS).catch((cause) => {
      const what = action === "reset" ? `reset ${word}` : `put ${word} on its ${action} SIM`;
      throw new Error(`Cannot ${what}: ${errorText(cause)}`, { cause });
    });
    print(`${printable(`${slot.slot}: ${result}`)}\n`);
    return 0;
  },
});
