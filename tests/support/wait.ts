// Waiting in tests: on conditions, with a limit that only a hang reaches.

export const PATIENCE_MS = 30_000;

export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** Resolves to the first truthy value of `probe`. `what` may be a function, for a late message. */
export async function until<T>(what: string | (() => string), probe: () => T | Promise<T>) {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (performance.now() > deadline) {
      throw new Error(`Gave up waiting for ${typeof what === "string" ? what : what()}`);
    }
    await sleep(5);
  }
}
