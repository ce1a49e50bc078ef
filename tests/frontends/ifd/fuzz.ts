import fc from "fast-check";

/** With FUZZ_SECONDS set, the seeded tests run that long on a new seed, which they print. */
export const FUZZ_MS = Number(Deno.env.get("FUZZ_SECONDS") ?? 0) * 1000;
export const SEED = Number(Deno.env.get("FUZZ_SEED") ?? (FUZZ_MS ? Date.now() % 2 ** 30 : 1));

/** Checks a property a few hundred times, or for its share of FUZZ_SECONDS. */
export function check(property, share: number) {
  const length = FUZZ_MS
    ? { numRuns: Infinity, interruptAfterTimeLimit: FUZZ_MS * share }
    : { numRuns: 300 };
  return fc.assert(property, { seed: SEED, ...length });
}
