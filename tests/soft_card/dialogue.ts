// How the tests talk to a software card.

import assert from "node:assert/strict";
import { SoftCard } from "../../src/soft_card/soft_card.ts";

export const hex = (text) => Uint8Array.fromHex(text.replaceAll(" ", ""));
export const send = (card, command) => card.transmit(hex(command)).toHex();
export const USIM = "00a4040c 07 a0000000871002";
export const ISIM = "00a4040c 07 a0000000871004";
export const ISD_R = "00a4040c 10 a0000005591010ffffffff8900000100";

/** Runs lines of "command > answer" on `card`. */
export function dialogue(script, card = new SoftCard()) {
  for (const line of script.trim().split("\n")) {
    const [command, answer] = line.split(">");
    assert.equal(send(card, command), answer.replaceAll(" ", ""), line);
  }
  return card;
}

// The challenge of 3GPP TS 35.208 test set 1
export const RAND = "23553cbe9637a89d218ae64dae47bf35";
export const AUTN = "55f328b43577 b9b9 4a9ffac354dfafb3";
