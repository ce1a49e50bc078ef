// The parts of a T=0 command and its answer (ISO 7816-3, 10.3; ISO 7816-4, 5.4).

export const HEADER_LENGTH = 5;
/** A header and 255 bytes. */
export const MAX_COMMAND_LENGTH = 260;
/** 256 bytes and a status word. */
export const MAX_RESPONSE_LENGTH = 258;

/** The class of GSM 11.11 SIMs. */
export const CLASS_GSM = 0xa0;

/** The instructions that code here treats specially. */
export const INS = {
  increase: 0x32,
  manageChannel: 0x70,
  suspendUicc: 0x76,
  searchRecord: 0xa2,
  select: 0xa4,
  readBinary: 0xb0,
  readRecord: 0xb2,
  getResponse: 0xc0,
  updateBinary: 0xd6,
  updateRecord: 0xdc,
} as const;

/** Classes 0x, 4x and 6x. */
export function isInterindustry(cla: number): boolean {
  const kind = cla & 0xf0;
  return kind === 0x00 || kind === 0x40 || kind === 0x60;
}

/** The logical channel, 0-19, that a class byte names. */
export function channelOf(cla: number): number {
  return cla & 0x40 ? 4 + (cla & 0x0f) : cla & 0x03;
}

/** How many bytes a header asks of the card: a P3 of 0 means 256. */
export function expectedLength(header: Uint8Array): number {
  return header[4] || 256;
}

/** The status word at the end of a response, such as 0x9000. */
export function statusWord(response: Uint8Array): number {
  return response[response.length - 2] << 8 | response[response.length - 1];
}

/** Whether T=0 reads a byte as SW1. */
export function isStatusByte(byte: number): boolean {
  return (byte > 0x60 && byte <= 0x6f) || (byte & 0xf0) === 0x90;
}

/** Whether an instruction, sent back as a procedure byte, would read as SW1 or as NULL (60). */
export function cannotBeEchoed(ins: number): boolean {
  return ins === 0x60 || isStatusByte(ins);
}
