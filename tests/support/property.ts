import fc from "fast-check";

/** With FUZZ_SECONDS set, each property runs for that long, from a fresh seed. */
export const FUZZ_SECONDS = Number(Deno.env.get("FUZZ_SECONDS") ?? 0);
/** FUZZ_SEED repeats the seed that a failure printed. */
export const SEED = Number(
  Deno.env.get("FUZZ_SEED") ?? (FUZZ_SECONDS ? Date.now() % 2 ** 30 : 7816),
);

/** Checks a property on a fixed seed. A failure prints its seed and its smallest case. */
export function check(property, numRuns = 500) {
  const fuzzing = { numRuns: Infinity, interruptAfterTimeLimit: FUZZ_SECONDS * 1000 };
  return fc.assert(property, { seed: SEED, ...FUZZ_SECONDS ? fuzzing : { numRuns } });
}

/** Samples with a few bytes changed, dropped or added: input that gets deep into a parser. */
export function mutated(samples: fc.Arbitrary<Uint8Array>) {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 0x1f, 0x7f, 0x80, 0x81, 0x84, 0xff));
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }));
  return fc.tuple(samples, fc.array(edit, { maxLength: 4 })).map(([sample, edits]) => {
    const bytes = [...sample];
    for (const [at, drop, add] of edits) bytes.splice(at % (bytes.length + 1), drop, ...add);
    return Uint8Array.from(bytes);
  });
}

/** Sizes for `chunks`. */
export const chunkSizes = fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 1 });

/** Cuts bytes into pieces of these sizes, over and over. */
export function* chunks(bytes: Uint8Array, sizes: number[]) {
  for (let at = 0, i = 0; at < bytes.length; i++) {
    yield bytes.slice(at, at += sizes[i % sizes.length]);
  }
}
