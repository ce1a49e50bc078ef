/** The built USB client between a virtual board and a scripted server and bank. */
import assert from "node:assert/strict";
import { CARD_ATR, scriptedPeers } from "../peers.ts";
import { Program } from "../program.ts";
import { type BoardOptions, VirtualBus } from "./virtual_board.ts";

/** The messages of the client, in hex. */
export const Sent = {
  CONFIG: "0108000000000e00010000000000",
  STATUS: "0104000000000800",
  INSERTION: [
    `0102000000001b0012${CARD_ATR}`,
    "020200000000090001",
    "010500000000090001",
    "0201000000000b00022c01",
  ],
  REMOVAL: ["010500000000090000", "020200000000090000", "0201000000000b00022c01"],
};

/** Disposing of the rig fails the test if a board saw a violation of its protocol. */
export function st2Rig(options?: BoardOptions) {
  const peers = scriptedPeers();
  const bus = new VirtualBus();
  const board = bus.plug(options);
  const clients: Program[] = [];
  const start = (...flags: (string | number)[]) => {
    const args = [...peers.flags, ...flags];
    clients.push(new Program("osmo-remsim-client-st2", args, { env: bus.env }));
    return clients.at(-1)!;
  };
  return {
    server: peers.server,
    bank: peers.bank,
    bus,
    board,
    ...board.slots[0],
    start,
    /** Starts a client, and waits until the modem has its card. */
    async ready(...flags: (string | number)[]) {
      const client = start(...flags);
      await board.slots[0].modem.ready(CARD_ATR).catch((error) => {
        throw new Error(`${error.message}\n${client.stderr}`);
      });
      return client;
    },
    async [Symbol.asyncDispose]() {
      for (const client of clients) await client[Symbol.asyncDispose]();
      peers[Symbol.dispose]();
      await bus[Symbol.asyncDispose]();
      assert.deepEqual(bus.violations, []);
    },
  };
}

/** A byte in hex; 256 is written as P3 writes it. */
export const byte = (value: number) => Uint8Array.of(value).toHex();

/** `length` bytes in hex that differ from one length to the next. */
export const pattern = (length: number) =>
  Uint8Array.from({ length }, (_, at) => at * 7 + length).toHex();
