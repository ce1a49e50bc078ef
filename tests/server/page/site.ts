// Scripted banks and modems around the built server, whose cards can be pulled and used at will.

import { identity } from "../../support/peers.ts";
import { Caller, startServer } from "../../support/harness.ts";

/** The ICCID of the card that starts in this slot. */
export const iccid = (slotNr, bankId = 1) =>
  `894922600${String(bankId).padStart(3, "0")}${String(slotNr).padStart(7, "0")}`;

export const modemId = (name) => {
  const [clientId, slotNr] = name.slice(1).split(":").map(Number);
  return { clientId, slotNr };
};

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
        reader: new TextEncoder().encode(`${reader} ${slotNr}`),
        present: true,
        inUse: false,
        ...card.present !== false &&
          { iccid: iccid(slotNr, bankId), atr: Uint8Array.fromHex("3b87801fc78031e073f6211b31") },
        ...card,
      });
    if (reports) {
      for (let slotNr = 0; slotNr < numberOfSlots; slotNr++) report(slotNr);
      link.send("cardsCompleteInd", {});
    }
    await link.settle();
    return Object.assign(link, { report });
  }

  /** Connects the modem `name`, such as C1:0. */
  async modem(name, host = "van") {
    const link = await this.#dial();
    link.send("connectClientReq", {
      identity: { ...identity("remsimClient"), name: host },
      clientSlot: modemId(name),
    });
    await link.expect("connectClientRes");
    return link;
  }

  /** `source` is an ICCID or a bank slot. */
  async map(source, modem) {
    const map = { [typeof source === "string" ? "iccid" : "bank"]: source, client: modemId(modem) };
    const { status, json } = await this.server.rest("POST", "/slotmaps", { ...map, replace: true });
    if (status !== 201) throw new Error(json.error);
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
    return link;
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
  for (const name of ["C1:0", "C1:1", "C1:2"]) await site.modem(name, "van-north");
  await site.modem("C2:0", "roof");
  await site.map(iccid(0), "C1:0");
  await site.map(iccid(1), "C1:1");
  await site.map(iccid(2), "C3:0");
  await site.map(iccid(99), "C2:0");
  bank.report(0, { inUse: true });
  bank.report(7, { present: false });
  await bank.settle();
  return Object.assign(site, { rack: bank });
}

/** Ten banks of 100 slots, and 800 maps to 200 clients, of which `connected` are there. */
export async function bigSite(connected) {
  const site = await Site.start();
  const banks = [];
  for (let id = 1; id <= 10; id++) banks.push(await site.bank(id, 100, { name: `rack-${id}` }));
  for (let index = 0; index < 1000; index++) {
    const [bank, slotNr] = [Math.floor(index / 100), index % 100];
    const modem = `C${1 + (index >> 2)}:${index & 3}`;
    if (index < 4 * connected) await site.modem(modem, `van-${1 + (index >> 2)}`);
    if (index < 800) await site.map(iccid(slotNr, bank + 1), modem);
    if (index % 37 === 36) banks[bank].report(slotNr, { present: false });
    else if (index < 800 && index < 4 * connected && index % 11) {
      banks[bank].report(slotNr, { inUse: true });
    }
  }
  await Promise.all(banks.map((bank) => bank.settle()));
  return Object.assign(site, { banks });
}
