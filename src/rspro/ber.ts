// Tags and lengths of X.690: reads any BER, writes DER.

/** The deepest nesting that is read. RSPRO itself needs six levels. */
export const MAX_DEPTH = 16;

/** Bytes from a peer that are not a valid encoding. Our own mistakes are RangeErrors. */
export class DecodeError extends Error {
  override name = "DecodeError";
}

export const UNIVERSAL = 0x00;
export const CONTEXT = 0x80;
const CONSTRUCTED = 0x20;
const LONG_TAG = 0x1f;
const INDEFINITE = 0x80;

/** One tag-length-value: its contents are `start` to `end`, and its sibling begins at `next`. */
export interface Element {
  tagClass: number;
  tag: number;
  constructed: boolean;
  start: number;
  end: number;
  next: number;
  depth: number;
}

/** Reads the element at `at`, which must end by `limit`. */
export function readElement(bytes: Uint8Array, at: number, limit: number, depth: number): Element {
  if (depth > MAX_DEPTH) throw new DecodeError(`nested deeper than ${MAX_DEPTH} levels`);
  const first = byteAt(bytes, at++, limit);
  const constructed = (first & CONSTRUCTED) !== 0;
  let tag = first & LONG_TAG;
  if (tag === LONG_TAG) {
    tag = 0;
    do {
      if (tag >= 1 << 21) throw new DecodeError("a tag number is too large");
      tag = tag << 7 | byteAt(bytes, at, limit) & 0x7f;
    } while (bytes[at++] & 0x80);
  }
  const tagClass = first & 0xc0;

  let length = byteAt(bytes, at++, limit);
  if (length === INDEFINITE) {
    if (!constructed) throw new DecodeError("a primitive value has an indefinite length");
    let end = at;
    while (byteAt(bytes, end, limit) !== 0 || byteAt(bytes, end + 1, limit) !== 0) {
      end = readElement(bytes, end, limit, depth + 1).next;
    }
    return { tagClass, tag, constructed, start: at, end, next: end + 2, depth };
  }
  if (length > INDEFINITE) {
    let count = length & 0x7f;
    for (length = 0; count > 0 && at + length <= limit; count--) {
      length = length * 256 + byteAt(bytes, at++, limit);
    }
  }
  const end = at + length;
  if (end > limit) throw new DecodeError("a length runs past the end of its container");
  return { tagClass, tag, constructed, start: at, end, next: end, depth };
}

/** The child of `parent` that begins at `at`, or undefined after the last one. */
export function readChild(bytes: Uint8Array, parent: Element, at: number): Element | undefined {
  if (!parent.constructed) throw new DecodeError("a constructed value is marked primitive");
  return at < parent.end ? readElement(bytes, at, parent.end, parent.depth + 1) : undefined;
}

/** A copy of a string's contents, its segments joined if it is constructed (X.690, 8.7.3). */
export function readString(bytes: Uint8Array, element: Element): Uint8Array {
  if (!element.constructed) return bytes.slice(element.start, element.end);
  const joined = new Uint8Array(element.end - element.start);
  let length = 0;
  let part = readChild(bytes, element, element.start);
  for (; part; part = readChild(bytes, element, part.next)) {
    const segment = readString(bytes, part);
    joined.set(segment, length);
    length += segment.length;
  }
  return joined.slice(0, length);
}

function byteAt(bytes: Uint8Array, at: number, limit: number): number {
  if (at >= limit) throw new DecodeError("the encoding is cut short");
  return bytes[at];
}

/** Writes back to front, so that each length is known by the time it is needed. */
export class Writer {
  readonly #buffer: Uint8Array;
  #at: number;

  constructor(capacity: number) {
    this.#buffer = new Uint8Array(capacity);
    this.#at = capacity;
  }

  get length(): number {
    return this.#buffer.length - this.#at;
  }

  clear(): void {
    this.#at = this.#buffer.length;
  }

  byte(value: number): void {
    this.#buffer[this.#claim(1)] = value;
  }

  bytes(values: Uint8Array): void {
    this.#buffer.set(values, this.#claim(values.length));
  }

  /** Puts a tag under 16,384 and a length before what was written since `length` was `mark`. */
  header(tagClass: number, tag: number, constructed: boolean, mark: number): void {
    const length = this.length - mark;
    this.byte(length);
    if (length > 0xff) this.byte(length >> 8);
    if (length > 0x7f) this.byte(length > 0xff ? 0x82 : 0x81);
    if (tag >= LONG_TAG) this.byte(tag & 0x7f);
    if (tag > 0x7f) this.byte(0x80 | tag >> 7);
    this.byte(tagClass | (constructed ? CONSTRUCTED : 0) | Math.min(tag, LONG_TAG));
  }

  /** A copy of all that was written, behind `headroom` bytes for the caller to fill. */
  copy(headroom: number): Uint8Array {
    return this.#buffer.slice(this.#claim(headroom));
  }

  #claim(count: number): number {
    if (count > this.#at) throw new RangeError(`Cannot encode over ${this.#buffer.length} bytes`);
    return this.#at -= count;
  }
}
