import { commandName } from "./command_names.ts";
import { describeStatus } from "./status_words.ts";
import { channelOf, HEADER_LENGTH, INS, statusWord } from "./tpdu.ts";

/** VERIFY, CHANGE, DISABLE, ENABLE and UNBLOCK, with their odd twins; and PUT KEY. */
const SECRET_COMMANDS = new Set([0x20, 0x21, 0x24, 0x25, 0x26, 0x27, 0x28, 0x29, 0x2c, 0x2d, 0xd8]);
/** GENERAL AUTHENTICATE and AUTHENTICATE, which GSM calls RUN GSM ALGORITHM. */
const SECRET_RESPONSES = new Set([0x86, 0x87, 0x88, 0x89]);

/** Values of SW1. */
const SUCCESS = [0x61, 0x90, 0x91, 0x9f];

/**
 * Follows the commands sent to one card, to tell which responses hold keys. Once AUTHENTICATE has
 * run, every GET RESPONSE counts as secret until that channel has selected a file: a card may keep
 * its response across other commands, and refused ones.
 */
export class SecretTracker {
  /** A bit for each channel. */
  #authenticated = 0;

  /** Call it for every command, in order. True if the response's data must not be shown. */
  hidesResponse(command: Uint8Array): boolean {
    const ins = command[1], channel = 1 << channelOf(command[0]);
    if (SECRET_RESPONSES.has(ins)) {
      this.#authenticated |= channel;
      return true;
    }
    return ins === INS.getResponse && this.#authenticated !== 0;
  }

  /** Call it for every response. */
  noteResponse(command: Uint8Array, response: Uint8Array): void {
    if (command[1] !== INS.select || !SUCCESS.includes(statusWord(response) >> 8)) return;
    this.#authenticated &= ~(1 << channelOf(command[0]));
  }
}

/** A command for a log: its name and hex, without any PIN or PUK. */
export function describeCommand(command: Uint8Array): string {
  const data = command.subarray(HEADER_LENGTH);
  const header = command.subarray(0, HEADER_LENGTH).toHex();
  const name = commandName(command[1]) ?? "Unknown command";
  return `${name} ${header}${dump(data, SECRET_COMMANDS.has(command[1]))}`;
}

/** A response for a log: its hex unless `hidden`, and its status word with the meaning. */
export function describeResponse(response: Uint8Array, hidden: boolean): string {
  if (response.length < 2) return "no status word";
  const status = `${response.subarray(-2).toHex()} (${describeStatus(statusWord(response))})`;
  return `${dump(response.subarray(0, -2), hidden)} ${status}`.trimStart();
}

function dump(data: Uint8Array, hidden: boolean): string {
  return data.length === 0 ? "" : hidden ? ` <${data.length} bytes masked>` : ` ${data.toHex()}`;
}
