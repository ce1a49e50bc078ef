// The ASN.1 types that RSPRO uses, each as a value that knows its encoding and its TypeScript type.

import {
  CONTEXT,
  DecodeError,
  type Element,
  readChild,
  readString,
  UNIVERSAL,
  type Writer,
} from "./ber.ts";

/** An ASN.1 type whose values are `T`. */
export interface Type<T> {
  matches(element: Element): boolean;
  read(bytes: Uint8Array, element: Element): T;
  write(out: Writer, value: T): void;
  /** The same type under the context tag `[tag]`. */
  tagged(tag: number): Type<T>;
}

/** The values of an ASN.1 type. */
export type Value<S> = S extends Type<infer T> ? T : never;

interface Contents<T> {
  constructed: boolean;
  read(bytes: Uint8Array, element: Element): T;
  write(out: Writer, value: T): void;
}

function define<T>(tagClass: number, tag: number, contents: Contents<T>): Type<T> {
  return {
    matches: (element) => element.tag === tag && element.tagClass === tagClass,
    read: contents.read,
    write(out, value): void {
      const mark = out.length;
      contents.write(out, value);
      out.header(tagClass, tag, contents.constructed, mark);
    },
    tagged: (other) => define(CONTEXT, other, contents),
  };
}

export const boolean: Type<boolean> = define(UNIVERSAL, 1, {
  constructed: false,
  read(bytes, { start, end, constructed }): boolean {
    if (constructed || end - start !== 1) throw new DecodeError("a BOOLEAN is not one byte");
    return bytes[start] !== 0;
  },
  write: (out, value) => out.byte(value ? 0xff : 0),
});

function readInteger(bytes: Uint8Array, { start, end, constructed }: Element): number {
  if (constructed || start === end) throw new DecodeError("a number has no value");
  let value = bytes[start] << 24 >> 24;
  for (let at = start + 1; at < end; at++) value = value * 256 + bytes[at];
  return value;
}

function writeInteger(out: Writer, value: number): void {
  for (; value > 0x7f || value < -0x80; value >>= 8) out.byte(value);
  out.byte(value);
}

/** INTEGER (0..max). */
export function integer(max: number): Type<number> {
  const fits = (value: number): boolean => Number.isInteger(value) && value >= 0 && value <= max;
  return define(UNIVERSAL, 2, {
    constructed: false,
    read(bytes, element): number {
      const value = readInteger(bytes, element);
      if (!fits(value)) throw new DecodeError(`${value} is outside 0-${max}`);
      return value;
    },
    write(out, value): void {
      if (!fits(value)) throw new RangeError(`Cannot encode ${value}: it is outside 0-${max}`);
      writeInteger(out, value);
    },
  });
}

/** ENUMERATED, by name; a value without a name passes as its number. */
export function enumerated<Name extends string>(values: Record<Name, number>): Type<Name | number> {
  const names = new Map((Object.keys(values) as Name[]).map((name) => [values[name], name]));
  return define<Name | number>(UNIVERSAL, 10, {
    constructed: false,
    read(bytes, element): Name | number {
      const value = readInteger(bytes, element);
      if (value !== (value | 0)) throw new DecodeError("an ENUMERATED value is over 32 bits");
      return names.get(value) ?? value;
    },
    write: (out, value) => writeInteger(out, typeof value === "number" ? value : values[value]),
  });
}

/** OCTET STRING (SIZE (min..max)). */
export function octets(min: number, max: number): Type<Uint8Array> {
  const fits = ({ length }: Uint8Array): boolean => length >= min && length <= max;
  return define(UNIVERSAL, 4, {
    constructed: false,
    read(bytes, element): Uint8Array {
      const value = readString(bytes, element);
      if (!fits(value)) throw new DecodeError(`${value.length} bytes are outside ${min}-${max}`);
      return value;
    },
    write(out, value): void {
      if (!fits(value)) throw new RangeError(`Cannot encode ${value.length} bytes: ${min}-${max}`);
      out.bytes(value);
    },
  });
}

/** IA5String (SIZE (1..max)). Texts are only shown, so a peer's long one is cut, not refused. */
export function text(max: number): Type<string> {
  return define(UNIVERSAL, 22, {
    constructed: false,
    read: (bytes, element) => String.fromCharCode(...readString(bytes, element).subarray(0, max)),
    write(out, value): void {
      if (value.length < 1 || value.length > max || /\P{ASCII}/u.test(value)) {
        throw new RangeError(`Cannot encode "${value}": it is not 1-${max} ASCII characters`);
      }
      for (let at = value.length - 1; at >= 0; at--) out.byte(value.charCodeAt(at));
    },
  });
}

type Fields = Record<string, Type<unknown>>;
type Values<F> = { [Name in keyof F]: Value<F[Name]> };

/** SEQUENCE of `required` and then `optional` fields. Unknown trailing fields are skipped. */
export function sequence<R extends Fields, O extends Fields = Record<never, never>>(
  required: R,
  optional?: O,
): Type<Values<R> & Partial<Values<O>>> {
  const fields = Object.entries({ ...required, ...optional })
    .map(([name, type]) => ({ name, type, needed: name in required }));
  const type = define<Record<string, unknown>>(UNIVERSAL, 16, {
    constructed: true,
    read(bytes, element): Record<string, unknown> {
      const value: Record<string, unknown> = {};
      let child = readChild(bytes, element, element.start);
      for (let i = 0; i < fields.length; i++) {
        const { name, type, needed } = fields[i];
        if (child && type.matches(child)) {
          value[name] = type.read(bytes, child);
          child = readChild(bytes, element, child.next);
        } else if (needed) throw new DecodeError(`${name} is missing`);
      }
      while (child) child = readChild(bytes, element, child.next);
      return value;
    },
    write(out, value): void {
      for (let i = fields.length - 1; i >= 0; i--) {
        const { name, type, needed } = fields[i];
        if (value[name] !== undefined) type.write(out, value[name]);
        else if (needed) throw new RangeError(`Cannot encode a SEQUENCE without its ${name}`);
      }
    },
  });
  return type as Type<Values<R> & Partial<Values<O>>>;
}

/** SEQUENCE (SIZE (0..max)) OF `item`. */
export function sequenceOf<T>(item: Type<T>, max: number): Type<T[]> {
  return define(UNIVERSAL, 16, {
    constructed: true,
    read(bytes, element): T[] {
      const values: T[] = [];
      let child = readChild(bytes, element, element.start);
      for (; child; child = readChild(bytes, element, child.next)) {
        if (!item.matches(child)) throw new DecodeError("a list holds a value of another type");
        if (values.length === max) throw new DecodeError(`a list has more than ${max} values`);
        values.push(item.read(bytes, child));
      }
      return values;
    },
    write(out, values): void {
      if (values.length > max) throw new RangeError(`Cannot encode a list of over ${max} values`);
      for (const value of values.toReversed()) item.write(out, value);
    },
  });
}

/** One alternative of a CHOICE; one that we do not know has its tag as `body`. */
export type Chosen<F> =
  | { [Kind in keyof F]: { kind: Kind; body: Value<F[Kind]> } }[keyof F]
  | { kind: "unknown"; body: number };

/** CHOICE. Its alternatives carry the context tags that `tagOf` gives for their places. */
export function choice<F extends Fields>(
  alternatives: F,
  tagOf = (index: number): number => index,
): Type<Chosen<F>> {
  const kinds = new Map(Object.keys(alternatives).map((kind, index) => [tagOf(index), kind]));
  const types = new Map([...kinds].map(([tag, kind]) => [kind, alternatives[kind].tagged(tag)]));
  const self: Type<Chosen<F>> = {
    matches: (element) => element.tagClass === CONTEXT,
    read(bytes, element): Chosen<F> {
      const kind = self.matches(element) && kinds.get(element.tag);
      if (!kind) return { kind: "unknown", body: element.tag };
      return { kind, body: types.get(kind)!.read(bytes, element) } as Chosen<F>;
    },
    write(out, { kind, body }): void {
      const type = types.get(kind as string);
      if (!type) throw new RangeError(`Cannot encode the alternative "${String(kind)}"`);
      type.write(out, body);
    },
    // A tag on a CHOICE is always explicit (X.680, 31.2.7).
    tagged: (tag) =>
      define(CONTEXT, tag, {
        constructed: true,
        read(bytes, element): Chosen<F> {
          const child = readChild(bytes, element, element.start);
          if (child?.next !== element.end) throw new DecodeError("a CHOICE is not one value");
          return self.read(bytes, child);
        },
        write: self.write,
      }),
  };
  return self;
}
