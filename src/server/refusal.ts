import type { ErrorBody } from "../api/types.ts";

/** A request that the server turns down. Its message is for the caller, and nothing has changed. */
export class Refusal extends Error {
  override name = "Refusal";

  /** `kind` decides the HTTP status, and `reason` is the code that programs get. */
  constructor(
    readonly kind: "invalid" | "missing" | "conflict" | "unavailable",
    message: string,
    readonly reason?: ErrorBody["reason"],
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}
