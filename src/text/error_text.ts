/** A chain of causes is followed this far; it may be a circle. */
const MAX_CAUSES = 8;

/** What went wrong, for a user: no stack, no error number, no name of a system call. */
export function errorText(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return message.replace(/ \(os error \d+\).*/s, "");
}

/** A fault of our own, for a developer: its stack, and those of its causes. */
export function faultText(fault: unknown): string {
  const stacks: string[] = [];
  for (let error = fault; stacks.length <= MAX_CAUSES;) {
    stacks.push(error instanceof Error ? error.stack ?? error.message : String(error));
    if (!(error instanceof Error) || error.cause === undefined) break;
    error = error.cause;
  }
  return stacks.join("\nCaused by: ");
}
