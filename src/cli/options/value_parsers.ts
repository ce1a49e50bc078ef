// Parsers for the `parse` of an option.

/** Any text but an empty one. */
export function nonEmpty(text: string): string {
  if (text.trim() === "") throw new Error("it is empty");
  return text;
}

/** A decimal whole number within bounds. */
export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\s*\+?\d+\s*$/.test(text) ? Number(text) : NaN;
    if (!(value >= min && value <= max)) throw new Error(`expected a number in ${min}-${max}`);
    return value;
  };
}

export const port: (text: string) => number = wholeNumber(1, 0xffff);

/** Seconds, perhaps with a fraction, as milliseconds. At most a day. */
export function seconds(min: number): (text: string) => number {
  return (text) => {
    const value = /^\s*(\d+\.?\d*|\.\d+)\s*$/.test(text) ? Number(text) : NaN;
    if (!(value >= min && value <= 86_400)) throw new Error(`expected seconds in ${min}-86400`);
    return value * 1000;
  };
}

/** One of a few words. */
export function oneOf<const Word extends string>(...words: Word[]): (text: string) => Word {
  return (text) => {
    const word = words.find((word) => word === text.trim().toLowerCase());
    if (!word) throw new Error(`expected ${words.join(" or ")}`);
    return word;
  };
}
