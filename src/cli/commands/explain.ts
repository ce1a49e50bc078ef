import type { Explanation } from "../../client/explain/explanation.ts";
import { explanationCapture, explanationText } from "../../client/explain/output.ts";
import { print } from "../../log/stdout.ts";
import { errorText } from "../../text/error_text.ts";
import { jsonText } from "../../text/json.ts";
import { type Command, defineCommand, UsageError } from "../options/options.ts";
import { nonEmpty } from "../options/value_parsers.ts";
import { askSlot, findSlot, SOCKET_OPTION } from "../running_clients.ts";

export const command: Command = defineCommand({
  operands: "SLOT",
  description: "Tells how far the modem of a running client has got with its card: power and " +
    "resets, ICCID, IMSI and PIN, each outcome of AUTHENTICATE, and what a network's rejection " +
    "left on the card. Then it lists the latest commands. SLOT is C0:1, 0:1 or the slot's name. " +
    "It sends the card nothing, and shows no key, PIN or temporary identity.",
  options: {
    "json": { help: "Print JSON, with all the events that the slot has kept" },
    "pcap": {
      value: "FILE",
      parse: nonEmpty,
      help: "Also write the commands for Wireshark, with ff for each masked byte",
    },
    ...SOCKET_OPTION,
  },
  async run({ json, pcap, "status-socket": socket }, [word, ...extra]): Promise<number> {
    if (word === undefined || extra.length > 0) throw new UsageError("Expected one SLOT");
    const slot = await findSlot(word, socket);
    const explanation = await askSlot<Explanation>(slot, "read", "explain").catch((cause) => {
      throw new Error(`Cannot explain ${word}: ${errorText(cause)}`, { cause });
    });
    if (pcap) {
      await Deno.writeFile(pcap, explanationCapture(explanation)).catch((cause) => {
        throw new Error(`Cannot write the capture ${pcap}: ${errorText(cause)}`, { cause });
      });
    }
    print(json ? jsonText(explanation, 2) + "\n" : explanationText(explanation));
    return 0;
  },
});
