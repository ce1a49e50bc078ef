import { channelOf, CLASS_GSM, HEADER_LENGTH, INS } from "../../iso7816/tpdu.ts";

export const MAX_CHAIN = 16;
/** A start-up teaches a few hundred steps. Past this, those not seen for longest are forgotten. */
export const MAX_STEPS = 1024;
/** Modems select some files now to read them, now only to look. A step survives a few looks. */
const MAX_STRAYS = 4;
/** A path from the MF eight levels deep. Longer ones are not learnt, which bounds the keys. */
const MAX_SELECT_LENGTH = HEADER_LENGTH + 16;

/** A standard or GSM class, without secure messaging or command chaining. */
function isPlain(cla: number): boolean {
  return cla <= 0x03 || (cla & 0xf0) === 0x40 || cla === CLASS_GSM;
}

/** READ BINARY, or READ RECORD by its number: running it twice is like running it once. */
function isRead(command: Uint8Array): boolean {
  const [cla, ins, p1, p2] = command;
  return isPlain(cla) && command.length === HEADER_LENGTH &&
    (ins === INS.readBinary || (ins === INS.readRecord && p1 !== 0 && (p2 & 0x07) === 0x04));
}

/** A read that changes nothing at all: a short file id would select that file. */
function isPureRead(command: Uint8Array): boolean {
  return isRead(command) &&
    (command[1] === INS.readBinary ? command[2] < 0x80 : command[3] === 0x04);
}

/** A SELECT by file id or by path from the MF, which ends in the same place when repeated. */
function isAbsoluteSelect(command: Uint8Array): boolean {
  return isPlain(command[0]) && command[1] === INS.select && command.length <= MAX_SELECT_LENGTH &&
    (command[2] === 0x00 || command[2] === 0x08);
}

function isGetResponse(command: Uint8Array): boolean {
  return isPlain(command[0]) && command[1] === INS.getResponse && command.length === HEADER_LENGTH;
}

/** Whether commands may be sent ahead behind this one. */
export function startsChain(command: Uint8Array): boolean {
  return isAbsoluteSelect(command) || isRead(command);
}

/**
 * The order of one modem's commands to one card: (the channel's last SELECT, the last command) to
 * the next command. It holds only SELECTs, reads and GET RESPONSEs, so never a PIN.
 */
export class CommandOrder {
  readonly #next = new Map<string, { command: Uint8Array; strays: number }>();
  readonly #selected = new Map<number, string>();
  /** The last command, if a chain could hold or follow it. */
  #last: Uint8Array | undefined;

  /** The card was reset: nothing is selected, and nothing came before. */
  restart(): void {
    this.#selected.clear();
    this.#last = undefined;
  }

  learn(command: Uint8Array): void {
    const last = this.#last;
    const channel = channelOf(command[0]);
    const fetchesFcp = last !== undefined && isAbsoluteSelect(last) && isGetResponse(command);
    if (last) {
      const usable = channel === channelOf(last[0]) && (fetchesFcp || isPureRead(command));
      this.#record(this.#key(last), usable ? command : undefined);
    }
    if (command[1] === INS.select) {
      this.#selected.set(channel, command.subarray(0, MAX_SELECT_LENGTH).toHex());
    }
    this.#last = startsChain(command) || isGetResponse(command) ? command : undefined;
  }

  /** The commands to send behind the one just learnt. */
  predict(): Uint8Array[] {
    const chain: Uint8Array[] = [];
    if (!this.#last || !startsChain(this.#last)) return chain;
    // A modem that polls a file teaches a loop, which must not be followed.
    const seen = new Set([this.#last.toHex()]);
    let next = this.#after(this.#last);
    for (; next && chain.length < MAX_CHAIN && !seen.has(next.toHex()); next = this.#after(next)) {
      seen.add(next.toHex());
      chain.push(next);
    }
    return chain;
  }

  #record(key: string, command: Uint8Array | undefined): void {
    const known = this.#next.get(key);
    this.#next.delete(key);
    if (command) this.#next.set(key, { command, strays: 0 });
    else if (known && ++known.strays < MAX_STRAYS) this.#next.set(key, known);
    if (this.#next.size > MAX_STEPS) this.#next.delete(this.#next.keys().next().value!);
  }

  #after(command: Uint8Array): Uint8Array | undefined {
    return this.#next.get(this.#key(command))?.command;
  }

  #key(command: Uint8Array): string {
    return `${this.#selected.get(channelOf(command[0])) ?? ""} ${command.toHex()}`;
  }
}
