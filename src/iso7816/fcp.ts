/** What read-ahead needs of a file's control parameters (ETSI TS 102 221 clause 11.1.1.3). */
export interface Fcp {
  isDirectory: boolean;
  /** The length of a record, or of the whole of a transparent file. */
  unitLength?: number;
}

const TAG = { template: 0x62, size: 0x80, descriptor: 0x82 } as const;

/** Reads a GET RESPONSE's answer, status word included, if it begins with an FCP. */
export function parseFcp(response: Uint8Array): Fcp | undefined {
  if (response[0] !== TAG.template) return undefined;
  const data = response.subarray(response[1] === 0x81 ? 3 : 2, -2);
  const fields = new Map<number, Uint8Array>();
  for (let at = 0; at + 1 < data.length; at += 2 + data[at + 1]) {
    fields.set(data[at], data.subarray(at + 2, at + 2 + data[at + 1]));
  }
  const descriptor = fields.get(TAG.descriptor);
  if (!descriptor?.length) return undefined;
  const length = descriptor.length >= 4 ? descriptor.subarray(2, 4) : fields.get(TAG.size);
  return {
    isDirectory: (descriptor[0] & 0xbf) === 0x38,
    unitLength: length?.reduce((value, byte) => value * 256 + byte, 0),
  };
}
