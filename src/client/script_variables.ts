import type { Address } from "../net/address.ts";
import { VERSION } from "../version.ts";
import type { CardIdentity, Cause, SessionSnapshot } from "./session_types.ts";

const PASSED_ON = /^(PATH|HOME|USER|LOGNAME|SHELL|PWD|TERM|TMPDIR|TZ|LANG|LC_.*|LD_LIBRARY_PATH)$/;

/** The part of our own environment that scripts get; the rest may hold secrets. */
export function inheritedVariables(own: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(own).filter(([name]) => PASSED_ON.test(name)));
}

/** What an event script is told. As with Osmocom's clients, IPv6 addresses have no brackets. */
export function eventVariables(
  cause: Cause,
  snapshot: SessionSnapshot,
  { server, name, iccid, imsi }: CardIdentity & { server: Address; name?: string },
): Record<string, string> {
  const { clientSlot, mapping, lines } = snapshot;
  return {
    REMSIM_CAUSE: cause,
    REMSIM_CLIENT_VERSION: VERSION,
    REMSIM_SERVER_ADDR: `${server.host}:${server.port}`,
    REMSIM_SERVER_STATE: snapshot.server,
    REMSIM_BANKD_ADDR: mapping ? `${mapping.bankd.host}:${mapping.bankd.port}` : "0.0.0.0:0",
    REMSIM_BANKD_STATE: snapshot.bankd,
    REMSIM_CLIENT_SLOT: `${clientSlot.clientId}:${clientSlot.slotNr}`,
    REMSIM_BANKD_SLOT: mapping ? `${mapping.bankSlot.bankId}:${mapping.bankSlot.slotNr}` : "0:0",
    REMSIM_SIM_VCC: lines.vccPresent ? "1" : "0",
    REMSIM_SIM_RST: lines.resetActive ? "1" : "0",
    REMSIM_SIM_CLK: lines.clkActive ? "1" : "0",
    ...name && { REMSIM_SLOT_NAME: name },
    ...iccid && { REMSIM_ICCID: iccid },
    ...imsi && { REMSIM_IMSI: imsi },
  };
}
