import assert from "node:assert/strict";
import { packBankHello, unpackBankHello } from "../../src/rspro/additions.ts";
import { parseIp } from "../../src/rspro/ip.ts";
import { BankServer, startBankd } from "../support/harness.ts";
import { identity } from "../support/peers.ts";
import { until } from "../support/wait.ts";

Deno.test("a bankd's greeting has only Osmocom's fields, and still announces our additions", async () => {
  using server = new BankServer();
  await using _bankd = await startBankd(server, ["--soft-sim"]);
  const { body } = (await until("the greeting", () => server.connections[0]?.pdus[0])).msg;
  assert.deepEqual(Object.keys(body), ["identity", "bankId", "numberOfSlots"]);
  assert.deepEqual(unpackBankHello(body).additions, {});
});

Deno.test("a greeting is unpacked to what was packed", () => {
  const hello = { identity: identity("remsimBankd"), bankId: 1, numberOfSlots: 8 };
  const advertise = { ip: parseIp("192.0.2.1"), port: 1 };
  const withFirmware = { identity: { ...hello.identity, fwVersion: "2" } };
  for (const more of [{}, withFirmware, { additions: {} }, { additions: { advertise } }]) {
    assert.deepEqual(unpackBankHello(packBankHello({ ...hello, ...more })), { ...hello, ...more });
  }
});
