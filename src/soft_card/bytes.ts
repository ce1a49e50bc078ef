/** Joins byte strings. */
export function concat(...parts: ArrayLike<number>[]): Uint8Array {
  return Uint8Array.from(parts.flatMap((part) => Array.from(part)));
}

/** Two bytes, the high one first. */
export function u16(value: number): number[] {
  return [value >> 8, value & 0xff];
}

/** A length byte, then the value. */
export function lv(value: ArrayLike<number>): Uint8Array {
  return concat([value.length], value);
}

/** A BER-TLV object with a one-byte tag and under 128 bytes of value. */
export function tlv(tag: number, ...parts: ArrayLike<number>[]): Uint8Array {
  return concat([tag], lv(concat(...parts)));
}

/** `value`, filled up to `length` with FF as unused memory is on a card. */
export function padded(value: ArrayLike<number>, length: number): Uint8Array {
  const bytes = new Uint8Array(length).fill(0xff);
  bytes.set(value);
  return bytes;
}

/** `a` XOR `b`, as long as `a`. */
export function xor(a: Uint8Array, b: Uint8Array): Uint8Array {
  return a.map((byte, i) => byte ^ b[i]);
}
