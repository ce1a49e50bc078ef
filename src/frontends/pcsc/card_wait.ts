import type { PcscContext, ReaderStatus } from "../../../ffi/pcsc/pcsclite.ts";

const CHECK_EVERY_MS = 50;

/** What is in the readers once one of them has a card, or after `waitMs`. */
export async function awaitCard(
  context: PcscContext,
  names: string[],
  waitMs: number,
): Promise<ReaderStatus[]> {
  const deadline = performance.now() + waitMs;
  for (;;) {
    const statuses = await Promise.all(names.map((name) => context.status(name)));
    const found = statuses.some(({ card }) => card === "present");
    if (found || performance.now() >= deadline) return statuses;
    await new Promise((resolve) => setTimeout(resolve, CHECK_EVERY_MS));
  }
}
