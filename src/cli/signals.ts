/** Resolves on SIGTERM or SIGINT. Another one, over a second later, ends the process at once. */
export function stopSignal(): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  let firstAt: number | undefined;
  const onSignal = (): void => {
    // A terminal and a wrapper such as timeout(1) may each deliver the same request.
    firstAt ??= performance.now();
    if (performance.now() - firstAt > 1000) Deno.exit(1);
    resolve();
  };
  Deno.addSignalListener("SIGTERM", onSignal);
  Deno.addSignalListener("SIGINT", onSignal);
  return promise;
}
