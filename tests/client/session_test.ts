import assert from "node:assert/strict";
import { Session } from "../../src/client/session.ts";
import { FAILURE_TEXT } from "../../src/client/session_types.ts";
import { parseIp } from "../../src/rspro/ip.ts";

const hex = (text) => Uint8Array.fromHex(text);
const US = { clientId: 1, slotNr: 2 };
const BANK = { bankId: 3, slotNr: 4 };
const RESET = { resetActive: true, vccPresent: true };

/** Each step returns its effects in short, leaving out log lines and script events. */
function rig(settings = {}) {
  const session = new Session({
    clientSlot: US,
    atr: hex("3b00"),
    commandTimeoutMs: 60_000,
    ...settings,
  });
  const state = { now: 0, card: undefined, events: [], logs: [] };
  const feed = (input) =>
    session.handle(input, state.now).flatMap((effect) => {
      const { kind, card, atr, outcome, ticket, message, mapping } = effect;
      if (kind === "event") return state.events.push(effect) && [];
      if (kind === "log") return state.logs.push(effect.text) && [];
      if (kind === "insert") return `insert ${(state.card = card).atr.toHex()}`;
      if (kind === "outcome") return `${ticket}: ${outcome.toHex?.() ?? FAILURE_TEXT[outcome]}`;
      if (kind === "send") return message.kind;
      return `${kind} ${atr?.toHex() ?? mapping?.bankd.port ?? ""}`.trim();
    }).join(", ");
  const from = (peer, kind, body) =>
    feed({ kind: "received", peer, batch: [{ tag: 0, msg: { kind, body } }] });
  const s = Object.assign(state, {
    session,
    feed,
    from,
    link: (peer, state) => feed({ kind: "link", peer, state }),
    map: (port, bankSlot = BANK) =>
      from("server", "configClientBankReq", { bankSlot, bankd: { ip: parseIp("::1"), port } }),
    atr: (text, slot = US) => from("bankd", "setAtrReq", { slot, atr: hex(text) }),
    send: (ticket, card = state.card) =>
      feed({ kind: "command", card, command: hex("00b0000001"), ticket }),
    answer: (text, to = {}) =>
      from("bankd", "tpduCardToModem", {
        fromBankSlot: BANK,
        toClientSlot: US,
        data: hex(text),
        ...to,
      }),
    wait: (ms) => (state.now += ms, feed({ kind: "time" })),
    ready: () => (s.map(9999), s.link("bankd", "CONNECTED"), s.atr("3b01aa"), s),
  });
  s.link("server", "CONNECTED");
  return s;
}

Deno.test("the card is inserted with its own ATR, never the stand-in", () => {
  const s = rig();
  assert.equal(s.map(9999), "configClientBankRes, dial 9999");
  assert.equal(s.link("bankd", "CONNECTED"), "atr 3b00");
  assert.equal(s.wait(200), "clientSlotStatusInd");
  assert.equal(s.wait(1799) + s.send("early"), "early: there is no card");
  assert.equal(s.atr("3b01aa"), "setAtrRes, atr 3b01aa, insert 3b01aa");
  assert.deepEqual(s.events.map(({ cause, snapshot }) => `${cause} ${snapshot.bankd}`), [
    "event-server-connect INIT",
    "event-config-bankd REESTABLISH",
    "event-bankd-connect CONNECTED",
    "request-sim-remote CONNECTED",
    "request-card-insert CONNECTED",
    "request-modem-reset CONNECTED",
  ]);
});

Deno.test("without an ATR in 2 s the stand-in serves, until the card's comes", () => {
  const s = rig();
  s.map(9999), s.link("bankd", "CONNECTED");
  s.wait(200);
  assert.equal(s.session.deadline, 2000);
  assert.equal(s.wait(1800), "insert 3b00");
  assert.equal(s.atr("3b01aa"), "setAtrRes, remove, atr 3b01aa, insert 3b01aa");
});

Deno.test("-r inserts at once and keeps its ATR; without a stand-in nothing is inserted", () => {
  const keeps = rig({ ignoreCardAtr: true });
  keeps.map(9999);
  assert.equal(keeps.link("bankd", "CONNECTED"), "atr 3b00");
  assert.equal(keeps.session.deadline, 0);
  assert.equal(keeps.wait(0), "insert 3b00");
  assert.equal(keeps.atr("3b01aa"), "setAtrRes");
  const waits = rig({ atr: undefined });
  waits.map(9999);
  assert.equal(waits.link("bankd", "CONNECTED") + waits.wait(1e9), "clientSlotStatusInd");
});

Deno.test("a bank that sends no ATR in 200 ms is told once that the card may run", () => {
  const reported = (s) =>
    s.session.handle({ kind: "time" }, s.now += 200).map((e) => e.message.body.slotPhysStatus);
  const running = { resetActive: false, vccPresent: true, clkActive: true };
  const unclocked = { ...running, clkActive: false };
  for (const [lines, expected] of [[RESET, running], [unclocked, unclocked]]) {
    const s = rig();
    s.feed({ kind: "lines", lines });
    s.map(9999), s.link("bankd", "CONNECTED");
    assert.equal(s.session.deadline, 200);
    assert.deepEqual([reported(s), reported(s)], [[expected], []]);
    assert.equal(s.atr("3b01aa"), "setAtrRes, atr 3b01aa, insert 3b01aa");
  }
  assert.equal(rig().ready().session.deadline, Infinity);
});

Deno.test("an ATR without T=0 is warned of, or rewritten, but never refused", () => {
  const [plain, compat] = [rig(), rig({ atrCompat: true })];
  for (const s of [plain, compat]) s.map(9999), s.link("bankd", "CONNECTED");
  assert.match(plain.atr("3b8101aa2a"), /insert 3b8101aa2a$/);
  assert.match(compat.atr("3b8101aa2a"), /insert 3b01aa$/);
  assert.deepEqual([plain, compat].map(({ logs }) => /no T=0/.test(logs)), [true, false]);
});

Deno.test("another ATR is another card, which no command for the old one reaches", () => {
  const s = rig().ready();
  const old = s.card;
  s.send("a"), s.answer("9000"), s.send("b");
  assert.equal(s.atr("3b01aa") + s.atr("3b01cc", { clientId: 9, slotNr: 9 }), "setAtrRessetAtrRes");
  assert.equal(
    s.atr("3b01bb"),
    "setAtrRes, b: the card was lost, remove, atr 3b01bb, insert 3b01bb",
  );
  assert.equal(s.send("c", old), "c: there is no card");
  assert.equal(s.send("d") + s.answer("6f00"), "tpduModemToCard");
  assert.equal(s.answer("9000"), "d: 9000");
});

Deno.test("cards that are swapped unused follow each other at a steady pace", () => {
  const s = rig().ready();
  for (const atr of ["3b01b1", "3b01b2", "3b01b3", "3b01b4"]) {
    assert.equal(s.atr(atr), `setAtrRes, remove, atr ${atr}`);
    assert.equal(s.wait(250), `insert ${atr}`);
  }
});

Deno.test("the same mapping changes nothing, another acts at once, and port 0 unmaps", () => {
  const s = rig().ready();
  s.send("a");
  assert.equal(s.map(9999), "configClientBankRes");
  assert.equal(
    s.map(9999, { bankId: 3, slotNr: 5 }),
    "configClientBankRes, dial 9999, a: the card was lost, remove",
  );
  assert.equal(s.map(0), "configClientBankRes, dial");
  assert.equal(s.ready().from("server", "resetStateReq", {}), "resetStateRes, dial, remove");
});

Deno.test("a new identity opens the bankd link again", () => {
  const s = rig().ready();
  assert.equal(s.from("server", "configClientIdReq", { clientSlot: US }), "configClientIdRes");
  assert.equal(
    s.from("server", "configClientIdReq", { clientSlot: { clientId: 7, slotNr: 8 } }),
    "configClientIdRes, dial 9999, remove",
  );
  assert.deepEqual(s.session.snapshot.clientSlot, { clientId: 7, slotNr: 8 });
});

Deno.test("losing the server leaves the card; losing the bankd fails its command for good", () => {
  const s = rig().ready();
  assert.equal(s.link("server", "REESTABLISH_DELAY") + s.send("a"), "tpduModemToCard");
  assert.equal(s.link("bankd", "REESTABLISH_DELAY"), "a: the card was lost, remove");
  s.link("bankd", "CONNECTED"), s.atr("3b01aa");
  assert.equal(s.wait(1000) + s.answer("9000"), "insert 3b01aa");
});

Deno.test("stray, misaddressed and overtaken answers are dropped", () => {
  const s = rig().ready();
  assert.equal(s.answer("6f01"), "");
  s.send("a");
  assert.equal(
    s.feed({ kind: "lines", lines: RESET }),
    "clientSlotStatusInd, a: a reset overtook it",
  );
  s.send("b");
  assert.equal(s.answer("6f02", { toClientSlot: { clientId: 1, slotNr: 3 } }), "");
  assert.equal(s.answer("6f03", { fromBankSlot: { bankId: 4, slotNr: 4 } }), "");
  assert.equal(s.answer("6f04"), "");
  assert.equal(s.answer("9000"), "b: 9000");
});

Deno.test("a timeout closes the link, even for a command that nobody waits for", () => {
  const [waited, abandoned] = [rig().ready(), rig().ready()];
  waited.send("a"), abandoned.send("a"), abandoned.feed({ kind: "lines", lines: RESET });
  assert.equal(waited.wait(59_999), "");
  assert.equal(waited.wait(1), "drop, a: the card did not answer in time, remove");
  assert.equal(abandoned.wait(60_000), "drop, remove");
});

Deno.test("an unreadable frame shortens the wait, and closes a link with two answers due", () => {
  const garbled = { kind: "received", peer: "bankd", batch: [{ garbled: "?" }] };
  const [one, two] = [rig().ready(), rig().ready()];
  assert.equal(one.feed(garbled), "");
  one.send("a"), one.feed(garbled);
  assert.match(one.wait(2000), /^drop, a: /);
  two.send("a"), two.send("b");
  assert.equal(two.feed(garbled), "drop, a: the card was lost, b: the card was lost, remove");
});

Deno.test("a bankd that accepts and closes gets the modem reset once, however long it goes on", () => {
  const s = rig().ready();
  for (let i = 0; i < 100; i++) {
    s.wait(100), s.link("bankd", "REESTABLISH_DELAY"), s.wait(500);
    s.link("bankd", "CONNECTED"), s.atr("3b01aa");
  }
  assert.equal(s.events.filter(({ cause }) => cause === "request-card-insert").length, 1);
  assert.equal(s.wait(8000), "insert 3b01aa");
});

Deno.test("no card is inserted while there is no modem", () => {
  const s = rig().ready();
  assert.equal(s.feed({ kind: "modem", attached: false }) + s.wait(1e6), "remove");
  assert.equal(s.feed({ kind: "modem", attached: true }), "insert 3b01aa");
});

Deno.test("unanswered commands are bounded, and one of a wrong length is not sent", () => {
  const s = rig().ready();
  const tooShort = { kind: "command", card: s.card, command: hex("00b00000"), ticket: "x" };
  assert.equal(s.feed(tooShort), "x: it is not 5-260 bytes long");
  for (let i = 0; i < 256; i++) assert.equal(s.send(i), "tpduModemToCard");
  assert.equal(s.send("y"), "y: too many commands are unanswered");
});

Deno.test("more answers at once than two commands can have close the link", () => {
  const s = rig().ready();
  s.send("a"), s.feed({ kind: "lines", lines: RESET }), s.send("b");
  const body = { fromBankSlot: BANK, toClientSlot: US, data: hex("9000") };
  const batch = Array(3).fill({ tag: 0, msg: { kind: "tpduCardToModem", body } });
  assert.equal(
    s.feed({ kind: "received", peer: "bankd", batch }),
    "drop, b: the card was lost, remove",
  );
});

Deno.test("the time of a command sent ahead starts when the one before it is answered", () => {
  const s = rig().ready();
  s.send("a"), s.send("b"), s.wait(50_000), s.answer("9000");
  assert.equal(s.wait(50_000) + s.answer("9000"), "b: 9000");
});

/** Sends a command that allows follow-ups, and gives what announces one in an answer. */
function askForFollowUps(s, maxFollowUps) {
  s.feed({ kind: "command", card: s.card, command: hex("00b2010401"), ticket: "a", maxFollowUps });
  return { followUp: hex("00b2020401") };
}

Deno.test("the answers of follow-ups go to the command that asked for them, and to no later one", () => {
  const s = rig().ready();
  const announces = askForFollowUps(s, 2);
  s.send("b");
  const outcomes = [
    s.answer("019000", announces),
    s.answer("029000", announces),
    s.answer("039000"),
  ];
  assert.deepEqual([...outcomes, s.answer("049000")], [
    "a: 019000",
    "a: 029000",
    "a: 039000",
    "b: 049000",
  ]);
});

Deno.test("a follow-up that a reset overtakes keeps its place", () => {
  const s = rig().ready();
  const announces = askForFollowUps(s, 1);
  s.feed({ kind: "lines", lines: RESET });
  s.send("b");
  assert.deepEqual([s.answer("019000", announces), s.answer("029000"), s.answer("039000")], [
    "",
    "",
    "b: 039000",
  ]);
});

Deno.test("a follow-up too many, or an unreadable frame among them, drops the link", () => {
  const spoilers = [
    (s, announces) => (s.answer("9000", announces), s.answer("9000", announces)),
    (s) => s.feed({ kind: "received", peer: "bankd", batch: [{ garbled: "noise" }] }),
  ];
  for (const spoil of spoilers) {
    const s = rig().ready();
    assert.equal(spoil(s, askForFollowUps(s, 1)), "drop, a: the card was lost, remove");
  }
});

Deno.test("a card is inserted with the identity that its bankd has told, if that is in hex", () => {
  const s = rig();
  s.map(9999), s.link("bankd", "CONNECTED");
  s.from("bankd", "cardIdentityInd", { iccid: "890010a", imsi: "1; reboot" });
  s.atr("3b01aa");
  assert.deepEqual([s.card.iccid, s.card.imsi], ["890010A", undefined]);
  s.link("bankd", "REESTABLISH");
  assert.equal(s.session.snapshot.identity, undefined);
});

Deno.test("a restart fails what is in flight, resets the card and inserts it without a removal", () => {
  const s = rig().ready();
  s.send("a");
  assert.equal(
    s.feed({ kind: "restart" }),
    "a: a reset overtook it, clientSlotStatusInd, clientSlotStatusInd, insert 3b01aa",
  );
  s.send("b");
  assert.deepEqual([s.answer("019000"), s.answer("029000")], ["", "b: 029000"]);
});
