/** Traces of a modem's commands, and their replay through a built client and a scripted bank. */
import { CARD_ATR, scriptedPeers } from "./peers.ts";
import { Program } from "./program.ts";
import { VirtualBus } from "./usb/virtual_board.ts";

/** All in lower-case hex. */
export interface Trace {
  atr: string;
  steps: { command: string; response: string; afterReset?: boolean }[];
}

/**
 * Reads lines of `COMMAND RESPONSE`, both T=0 TPDUs in hex. `#` begins a comment, and the comment
 * `# ATR HEX` names the card's ATR. With `hasResets`, an empty line stands for a reset.
 */
export function parseTrace(text: string, hasResets = false): Trace {
  const trace: Trace = { atr: CARD_ATR, steps: [] };
  text.toLowerCase().split("\n").forEach((raw, index, lines) => {
    trace.atr = raw.trim().match(/^#\s*atr\s+((?:[\da-f]{2})+)$/)?.[1] ?? trace.atr;
    const line = raw.replace(/#.*/s, "").trim();
    if (line === "") return;
    const match = line.match(/^((?:[\da-f]{2}){5,260})\s+((?:[\da-f]{2}){2,258})$/);
    if (!match) {
      throw new Error(`Cannot parse line ${index + 1}: expected a command and a response in hex`);
    }
    const afterReset = hasResets && lines[index - 1]?.trim() === "";
    trace.steps.push({ command: match[1], response: match[2], ...afterReset && { afterReset } });
  });
  if (trace.steps.length === 0) throw new Error("Cannot use a trace without commands");
  return trace;
}

/** Peers whose card gives the trace's responses in turn, whatever it is asked. */
function peersFor({ atr, steps }: Trace) {
  const peers = scriptedPeers();
  let next = 0;
  peers.bank.atr = atr;
  peers.bank.card = () => steps[next++]?.response ?? "6f00";
  return peers;
}

/** Throws at the first command or response that is not the trace's. */
function compare({ steps }: Trace, commands: string[], responses: string[]) {
  for (let at = 0; at < Math.max(steps.length, commands.length, responses.length); at++) {
    for (const [what, seen] of [["command", commands], ["response", responses]] as const) {
      const wanted = steps[at]?.[what];
      if (seen[at] === wanted) continue;
      throw new Error(
        `The ${what} of step ${at + 1} arrived as ${seen[at] ?? "nothing"}, ` +
          `not ${wanted ?? "nothing"}`,
      );
    }
  }
}

/** Replays from a virtual modem through libusb, and throws unless every byte is the trace's. */
export async function replayUsb(trace: Trace, program = "osmo-remsim-client-st2") {
  using peers = peersFor(trace);
  await using bus = new VirtualBus();
  const { modem } = bus.plug().slots[0];
  // Osmocom's client needs each of these, and ours takes them alike.
  const usbFlags = ["-V", "1d50", "-P", "60e3", "-C", 1, "-I", 0, "-S", 0, "-H", "2-1.1"];
  await using client = new Program(program, [...peers.flags, ...usbFlags], { env: bus.env });
  const responses: string[] = [];
  try {
    await modem.ready(trace.atr);
    for (const { command } of trace.steps) responses.push(await modem.exchange(command));
  } catch (error) {
    throw new Error(
      `Step ${responses.length + 1}: ${error.message}\n${client.stderr.slice(-2000)}`,
    );
  }
  compare(trace, peers.bank.commands, responses);
  if (bus.violations.length > 0) throw new Error(`The board saw ${bus.violations.join("; ")}`);
}

/** Pipes the commands into the shell client, and throws unless every byte is the trace's. */
export async function replayShell(trace: Trace) {
  using peers = peersFor(trace);
  await using client = new Program("osmo-remsim-client-shell", peers.flags);
  await client.write(trace.steps.map(({ command }) => `${command}\n`).join(""));
  await client.closeStdin();
  const code = await client.exit();
  if (code !== 0) throw new Error(`The shell exited ${code}\n${client.stderr.slice(-2000)}`);
  const printed = (label: string) =>
    client.stdout.split("\n").filter((line) => line.startsWith(label))
      .map((line) => line.slice(label.length).replaceAll(" ", ""));
  const atr = printed("SET_ATR:").at(-1);
  if (atr !== trace.atr) throw new Error(`The ATR arrived as ${atr}, not ${trace.atr}`);
  compare(trace, peers.bank.commands, printed("R-APDU:"));
}
