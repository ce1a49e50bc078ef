import { commandName } from "./command_names.ts";
import { CLASS_GSM, isInterindustry } from "./tpdu.ts";

/** A class and instruction, as `CLA << 8 | INS`, that a user adds to the table. */
export type CardSendsRule = number;

/** Reads `CLA:INS`, such as `80:ca`. */
export function parseCardSendsRule(text: string): CardSendsRule {
  const match = /^(?:0x)?([0-9a-f]{1,2}):(?:0x)?([0-9a-f]{1,2})$/i.exec(text.trim());
  if (!match) throw new Error("expected CLA:INS in hex, such as 80:ca");
  return parseInt(match[1], 16) << 8 | parseInt(match[2], 16);
}

/** Writes a rule as `--card-sends` takes it. */
export function formatCardSendsRule(rule: CardSendsRule): string {
  return `${Uint8Array.of(rule >> 8).toHex()}:${Uint8Array.of(rule).toHex()}`;
}

/** The rule that covers a command. */
export function ruleFor(header: Uint8Array): CardSendsRule {
  return header[0] << 8 | header[1];
}

/**
 * Whether P3 counts bytes that the card sends. T=0 leaves this to the command, so only a table can
 * tell (ISO 7816-4, ETSI TS 102 221, GSM 11.11, GlobalPlatform).
 */
export function cardSendsData(header: Uint8Array, rules: readonly CardSendsRule[] = []): boolean {
  const cla = header[0], ins = header[1], p1 = header[2], p2 = header[3];
  if (rules.includes(ruleFor(header))) return true;
  const standard = isInterindustry(cla);
  // 8x has channels 0-3, and Cx and Ex have 4-19, without and with secure messaging.
  const proprietary = (cla & 0xf0) === 0x80 || (cla & 0xd0) === 0xc0;
  switch (ins) {
    case 0xb0: // READ BINARY
    case 0xb2: // READ RECORD
    case 0xc0: // GET RESPONSE
      return true;
    case 0x84: // GET CHALLENGE
    case 0x70: // MANAGE CHANNEL
      return standard;
    case 0xca: // GET DATA; GlobalPlatform's carries data, except for the CPLC
      return standard || (proprietary && p1 === 0x9f && p2 === 0x7f);
    case 0x89: // AUTHENTICATE, asking for a response block
      return standard && (p1 & 0x20) !== 0;
    case 0x73: { // MANAGE SECURE CHANNEL: retrieving endpoints, or a response block
      const procedure = p1 & 0x07, block = p2 >> 5;
      return standard &&
        (p1 === 0 || (procedure >= 1 && procedure <= 3 && (block === 1 || block === 5)));
    }
    case 0x75: // TRANSACT DATA
      return standard && (p1 & 0x04) === 0;
    case 0x12: // FETCH; phones run the toolkit on logical channels too
      return cla === CLASS_GSM || proprietary;
    case 0x78: // GET IDENTITY in a SUCI context (3GPP TS 31.102, 7.5)
      return proprietary && p1 === 0 && (p2 === 1 || p2 === 2);
    case 0xcb: // RETRIEVE DATA: the next block, or the last again. The first names a tag.
      return proprietary && p1 === 0 && (p2 === 0x00 || p2 === 0x40);
    case 0xf2: // STATUS; from P1 10 on it is GlobalPlatform's GET STATUS, with data
      return cla === CLASS_GSM || (proprietary && p1 < 0x10);
    default:
      return false;
  }
}

/** Instructions whose direction depends on the class, the parameters or the card's maker. */
const TWO_WAY = new Set([0x12, 0x70, 0x73, 0x75, 0x78, 0x84, 0x89, 0xca, 0xcb, 0xf2]);

/** Whether it is only a guess that the modem sends the data of a command that is not in the table. */
export function isDirectionGuessed(header: Uint8Array): boolean {
  return TWO_WAY.has(header[1]) || commandName(header[1]) === undefined;
}
