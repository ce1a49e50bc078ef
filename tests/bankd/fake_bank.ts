// A bankd in this process, on readers that the test fills and empties.
import assert from "node:assert/strict";
import { Bankd } from "../../src/bankd/bankd.ts";
import { SoftCard } from "../../src/soft_card/soft_card.ts";
import { dialCard, LOOPBACK } from "../support/harness.ts";
import { ReportingServer } from "./reporting_server.ts";

class Reader {
  events = [];
  card;
  insertions = 0;
  /** Awaited with each event, to make the card slow or to make it fail. */
  gate = (_event) => {};
  report = () => {};
  /** Added to each report. */
  state = {};

  constructor(index) {
    this.put(index);
  }

  /** Puts the card with that number in, or none. */
  put(index) {
    this.card = index === null ? undefined : new SoftCard(index);
    this.insertions++;
    this.report();
  }

  async open({ alone }) {
    const { card } = this;
    if (!card) throw new Error("There is no card");
    const step = async (event) => {
      this.events.push(event);
      await this.gate(event);
    };
    await step(alone ? "open alone" : "open");
    return {
      atr: card.atr,
      transmit: (command) => step(command.toHex()).then(() => card.transmit(command)),
      reset: (cold) => step(cold ? "cold reset" : "reset").then(() => card.reset()),
      close: () => step("off"),
    };
  }

  /** Holds the card at the next `event` until the returned function is called. */
  holdAt(event) {
    const { promise, resolve } = Promise.withResolvers();
    this.gate = (each) => each === event && promise;
    return resolve;
  }
}

export function start(cards, server = new ReportingServer(), options = {}) {
  const readers = cards.map((index) => new Reader(index));
  const bankd = new Bankd({
    address: LOOPBACK,
    server: { host: server.host, port: server.port },
    bankId: 1,
    slotCount: readers.length,
    ...options,
    openCard: (slotNr, options) => readers[slotNr].open(options),
    watchReaders: (onChange) =>
      readers.forEach((reader, slotNr) => {
        reader.report = () =>
          onChange(slotNr, {
            reader: `R${slotNr}`,
            insertion: reader.card && reader.insertions,
            ...reader.state,
          });
        reader.report();
      }),
  });
  return {
    server,
    readers,
    bankd,
    map: async (map, iccid?) =>
      assert.equal(await server.ask("createMapping", { ...map, iccid }), "ok"),
    dial: (map, options?) => dialCard(bankd.address.port, map, options),
    async [Symbol.asyncDispose]() {
      await bankd.close();
      server.close();
    },
  };
}
