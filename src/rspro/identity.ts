import { VERSION } from "../version.ts";
import { type Identity, MAX_LABEL } from "./messages.ts";

const SOFTWARE = {
  remsimClient: "remsim-client",
  remsimServer: "remsim-server",
  remsimBankd: "remsim-bankd",
} as const;

/** How a component introduces itself. The name is cut and cleaned to fit the protocol. */
export function ownIdentity(type: keyof typeof SOFTWARE, name = Deno.hostname()): Identity {
  const label = name.replace(/[^ -~]/g, "?").slice(0, MAX_LABEL) || "unnamed";
  return { type, name: label, software: SOFTWARE[type], swVersion: VERSION };
}
