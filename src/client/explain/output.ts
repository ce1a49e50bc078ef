// An explanation as text for a terminal, and as a capture for Wireshark.

import { parseClientSlotName } from "../../rspro/slots.ts";
import { printable } from "../../text/printable.ts";
import { formatTable } from "../../text/table.ts";
import { atrPacket, commandPacket } from "../../trace/gsmtap.ts";
import { fileHeader, record } from "../../trace/pcap.ts";
import type { Data, SlotEvent } from "./events.ts";
import { describeFailure, type Explanation } from "./explanation.ts";

/** How many of the latest events the text lists. */
export const EVENTS_SHOWN = 30;
/** What stands for each masked byte in a capture. On a SIM it means that nothing is stored. */
const MASKED_BYTE = "ff";

/** The summary, the slot's problems, and a table of the latest events. */
export function explanationText({ summary, problems, events }: Explanation): string {
  const paragraph = (lines: string[]): string =>
    lines.map((line) => `${printable(line)}\n`).join("");
  const rows = withoutClockStops(events).slice(-EVENTS_SHOWN)
    .map((event) => [event.time.slice("2000-01-01T".length, -1), ...cells(event)]);
  return [
    paragraph(summary),
    paragraph(problems.map(({ code, text }) => `Problem ${code}: ${text}`)),
    rows.length > 0 && formatTable([["TIME (UTC)", "EVENT", "FILE", "HEADER", "RESULT"], ...rows]),
  ].filter(Boolean).join("\n");
}

/** Many modems stop the clock after every command, which would push the commands off the screen. */
function withoutClockStops(events: SlotEvent[]): SlotEvent[] {
  let last: string | undefined;
  return events.filter((event) =>
    event.kind !== "lines" || last !== (last = `${event.power} ${event.reset}`)
  );
}

function cells(event: SlotEvent): string[] {
  switch (event.kind) {
    case "command": {
      const { name, file, header, sw, meaning } = event;
      const result = sw ? `${sw} ${meaning}` : `no answer: ${describeFailure(event)}`;
      return [name, file ?? "-", header, result];
    }
    case "inserted":
      return ["Card inserted", "", "", event.atr];
    case "removed":
      return ["Card removed"];
    case "atr":
      return ["ATR", "", "", event.atr];
    case "pps":
      return ["PPS", "", "", event.request];
    case "lines": {
      const { power, reset } = event;
      return [
        "Lines",
        "",
        "",
        `power ${power ? "on" : "off"}, reset ${reset ? "held" : "released"}`,
      ];
    }
  }
}

/** A pcap file of the commands and ATRs, like that of `--pcap`, but masked. */
export function explanationCapture({ slot, events }: Explanation): Uint8Array {
  const source = parseClientSlotName(slot)!;
  const records = events.flatMap((event) => {
    const packet = packetOf(event);
    return packet ? [...record(packet, source, Date.parse(event.time))] : [];
  });
  return Uint8Array.from([...fileHeader(), ...records]);
}

function packetOf(event: SlotEvent): Uint8Array | undefined {
  if ("atr" in event) return atrPacket(Uint8Array.fromHex(event.atr));
  if (event.kind !== "command") return undefined;
  const filled = ({ hex, length }: Data): string => hex ?? MASKED_BYTE.repeat(length);
  return commandPacket(
    Uint8Array.fromHex(event.header + filled(event.data)),
    Uint8Array.fromHex(filled(event.response) + (event.sw ?? "")),
  );
}
