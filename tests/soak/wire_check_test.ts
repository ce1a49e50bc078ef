import assert from "node:assert/strict";
import { WireCheck } from "./wire_check.ts";

const command = (hex) => ({ kind: "tpduModemToCard", body: { data: Uint8Array.fromHex(hex) } });
const resumed = (received) => ({
  kind: "connectClientRes",
  body: { result: "ok", additions: { rideOut: { received } } },
});

/** The modem sends `asked`. Each link carries its messages, and the last link is read first. */
function carry(asked: string[], ...carried) {
  const check = new WireCheck("slot", false);
  asked.forEach((hex) => check.fromModem(hex));
  const links = carried.map((messages) => ({ messages, ...check.newLink() }));
  for (const { messages, onMessage, onEnd } of links.reverse()) {
    messages.forEach(onMessage);
    onEnd();
  }
}

Deno.test("the soak's check finds a doubled command, whichever link is read first", () => {
  const [a, b] = ["aa", "bb"].map(command);
  carry(["aa", "aa", "bb"], [a], [a, b]);
  assert.throws(() => carry(["aa", "bb"], [a], [a, b]), /Doubled command/);
  assert.throws(() => carry(["aa", "bb"], [b], [a]), /Doubled command/);
  carry(["aa", "bb"], [a, b], [resumed(1), b]);
  assert.throws(() => carry(["aa", "bb"], [a, b], [resumed(2), b]), /Doubled command/);
  assert.throws(() => carry(["aa", "bb"], [a, b], [resumed(0), b]), /Wrong resend/);
});
