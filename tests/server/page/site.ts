// Scripted banks and modems around the built server, whose cards can be pulled and used at will.

import { packClientIdentity } from "../../../src/rspro/additions.ts";
import { identity } from "../../support/peers.ts";
import { Caller, startServer } from "../../support/harness.ts";

/** The ICCID of the card that starts in this slot. */
export const iccid = (slotNr, bankId = 1) =>
  `894922600${String(bankId).padStart(3, "0")}${String(slotNr).padStart(7, "0")}`;

export const modemId = (name) => {
  const [clientId, slotNr] = name.slice(1).split(":").map(Number);
  return { clientId, slotNr };
};

const encode = (text) => new TextEncoder().encode(text);

/** Lets a link report its present problems, each as `{ code, text, slotNr? }`. */
function withProblems(link) {
  const reportProblems = (...list) => {
    const problems = list.map((problem) => ({
      ...problem,
      text: encode(problem.text),
      ageSeconds: 0,
    }));
    link.send("problemsInd", { problems, last: true });
  };
  return Object.assign(link, { reportProblems });
}

export class Site {
  server;
  #links = [];

  static async start(...flags) {
    return Object.assign(new Site(), { server: await startServer(...flags) });
  }

  get url() {
    return `http://127.0.0.1:${this.server.restPort}/`;
  }

  /** A bank full of cards. Without `reports` it says nothing of them, like Osmocom's. */
  async bank(bankId, numberOfSlots, { name = "rack", reader = "Reader", reports = true } = {}) {
    const link = await this.#dial();
    link.peer.onMessage = (_, { kind }) => {
      if (/MappingReq$/.test(kind)) link.send(kind.replace("Req", "Res"), { result: "ok" });
    };
    link.send("connectBankReq", {
      identity: { ...identity("remsimBankd"), name },
      bankId,
      numberOfSlots,
      ...reports && { additions: {} },
    });
    await link.expect("connectBankRes");
    const report = (slotNr, card = {}) =>
      link.send("cardInd", {
        slotNr,
        reader: encode(`${reader} ${slotNr}`),
        present: true,
        inUse: false,
        ...card.present !== false &&
          { iccid: iccid(slotNr, bankId), atr: Uint8Array.fromHex("3b87801fc78031e073f6211b31") },
        ...card,
      });
    if (reports) {
      link.reportProblems();
      for (let slotNr = 0; slotNr < numberOfSlots; slotNr++) report(slotNr);
      link.send("cardsCompleteInd", {});
    }
    await link.settle();
    return Object.assign(link, { report });
  }

  /** Connects the modem `name`, such as C1:0. With an `alias`, it has a board and is remembered. */
  async modem(name, host = "van", alias?) {
    const link = await this.#dial();
    link.send("connectClientReq", {
      identity: packClientIdentity({ ...identity("remsimClient"), name: host }),
      clientSlot: modemId(name),
    });
    await link.expect("connectClientRes");
    link.send("clientInfoInd", { hasBoard: alias !== undefined, name: alias && encode(alias) });
    return link;
  }

  /** `source` is an ICCID or a bank slot. */
  async map(source, modem) {
    const map = { [typeof source === "string" ? "iccid" : "bank"]: source, client: modemId(modem) };
    await this.post("/slotmaps", { ...map, replace: true });
  }

  /** Lends `card` to a modem, and resolves to the lease. */
  lend(card, modem, owner) {
    return this.post("/leases", {
      client: modemId(modem),
      where: { iccid: card },
      owner,
      ttl: 600,
    });
  }

  async post(path, body) {
    const { status, json } = await this.server.rest("POST", path, body);
    if (status >= 300) throw new Error(json.error);
    return json;
  }

  /** The server's maps, such as `{ "C1:0": ICCID, "C1:1": "B1:3" }`. */
  async maps(headers = {}) {
    const { json } = await this.server.rest("GET", "/maps", undefined, headers);
    return Object.fromEntries(json.maps.map(({ client, iccid, bank }) => [
      `C${client.clientId}:${client.slotNr}`,
      iccid ?? `B${bank.bankId}:${bank.slotNr}`,
    ]));
  }

  async #dial() {
    const link = await Caller.dial(this.server.port);
    this.#links.push(link);
    return withProblems(link);
  }

  async [Symbol.asyncDispose]() {
    for (const link of this.#links) link.close();
    await this.server[Symbol.asyncDispose]();
  }
}

/** Eight slots and five modems, among which nearly every state occurs. */
export async function smallSite(...flags) {
  const site = await Site.start(...flags);
  const bank = await site.bank(1, 8, { name: "rack-berlin" });
  const van = [];
  for (const name of ["C1:0", "C1:1", "C1:2"]) van.push(await site.modem(name, "van-north"));
  await site.modem("C2:0", "roof");
  await site.map(iccid(0), "C1:0");
  await site.map(iccid(1), "C1:1");
  await site.map(iccid(2), "C3:0");
  await site.map(iccid(99), "C2:0");
  bank.report(0, { inUse: true });
  bank.report(7, { present: false });
  await bank.settle();
  return Object.assign(site, { rack: bank, van });
}

/** Ten banks of 100 slots, and `modemCount` connected modems, of which up to 800 have a map. */
export async function bigSite(modemCount) {
  const site = await Site.start();
  const banks = [];
  for (let id = 1; id <= 10; id++) banks.push(await site.bank(id, 100, { name: `rack-${id}` }));
  const names = Array.from(
    { length: modemCount },
    (_, index) => `C${1 + (index >> 2)}:${index & 3}`,
  );
  const modems = [];
  for (const name of names) modems.push(await site.modem(name, `van-${modemId(name).clientId}`));
  const add = names.slice(0, 800).map((name, index) => (
    { iccid: iccid(index % 100, 1 + Math.floor(index / 100)), client: modemId(name) }
  ));
  await site.post("/changes", { add });
  for (let index = 0; index < 1000; index++) {
    const [bank, slotNr] = [banks[Math.floor(index / 100)], index % 100];
    if (index % 37 === 36 && index >= add.length) bank.report(slotNr, { present: false });
    else if (index < add.length && index % 11) bank.report(slotNr, { inUse: true, commands: 40 });
  }
  await Promise.all(banks.map((bank) => bank.settle()));
  return Object.assign(site, { banks, modems });
}
