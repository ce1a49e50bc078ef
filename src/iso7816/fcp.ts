/** A file's control parameters (ETSI TS 102 221 clause 11.1.1.3), as far as they are used here. */
export interface Fcp {
  isDirectory: boolean;
  /** The length of a record, or of the whole of a transparent file. */
  unitLength?: number;
  /** Missing unless the file has records. */
  recordCount?: number;
  /** The file id, in hex. */
  id?: string;
  /** 0 if the file has none. Missing if the FCP does not say. */
  shortId?: number;
  /** An application's AID, in hex. */
  aid?: string;
}

const TAG = {
  template: 0x62,
  size: 0x80,
  descriptor: 0x82,
  id: 0x83,
  aid: 0x84,
  shortId: 0x88,
} as const;

/** Reads a card's answer, status word included, if it begins with an FCP. */
export function parseFcp(response: Uint8Array): Fcp | undefined {
  if (response[0] !== TAG.template) return undefined;
  const data = response.subarray(response[1] === 0x81 ? 3 : 2, -2);
  const fields = new Map<number, Uint8Array>();
  for (let at = 0; at + 1 < data.length; at += 2 + data[at + 1]) {
    const end = at + 2 + data[at + 1];
    if (end <= data.length) fields.set(data[at], data.subarray(at + 2, end));
  }
  const descriptor = fields.get(TAG.descriptor);
  if (!descriptor?.length) return undefined;
  const length = descriptor.length >= 4 ? descriptor.subarray(2, 4) : fields.get(TAG.size);
  const shortId = fields.get(TAG.shortId);
  return {
    isDirectory: (descriptor[0] & 0xbf) === 0x38,
    unitLength: length?.reduce((value, byte) => value * 256 + byte, 0),
    recordCount: descriptor.at(4),
    id: fields.get(TAG.id)?.toHex(),
    shortId: shortId && (shortId.at(0) ?? 0) >> 3,
    aid: fields.get(TAG.aid)?.toHex(),
  };
}

/** Reads what the GSM class answers to the SELECT of an EF (3GPP TS 51.011 clause 9.2.1). */
export function parseGsmEfResponse(response: Uint8Array): Fcp | undefined {
  const data = response.subarray(0, -2);
  const [type, structure, recordLength] = [data[6], data[13], data.at(14)];
  if (data.length < 14 || type !== 0x04) return undefined;
  const size = data[2] << 8 | data[3];
  const ef = { isDirectory: false, id: data.subarray(4, 6).toHex() };
  if (structure === 0x00) return { ...ef, unitLength: size };
  if (!recordLength) return ef;
  return { ...ef, unitLength: recordLength, recordCount: Math.floor(size / recordLength) };
}
