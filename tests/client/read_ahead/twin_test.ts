import assert from "node:assert/strict";
import fc from "fast-check";
import { SoftCard } from "../../../src/soft_card/soft_card.ts";
import { check } from "../../support/property.ts";
import { hex } from "./rig.ts";
import { compareTwins, scripts } from "./twin.ts";

/** The software card, with a snapshot that is quick to compare. */
class Card extends SoftCard {
  override snapshot() {
    const { files, pending, ...rest } = super.snapshot();
    const contents = Object.values(files).map((file) => file.toHex()).join();
    return { ...rest, contents, pending };
  }
}

/** As some real cards do, it stays in the last directory that a failing path has reached. */
class CardThatStrays extends Card {
  override transmit(command) {
    const response = super.transmit(command);
    if (/^0.a408/.test(command.toHex()) && response.toHex() === "6a82") {
      for (const id of ["3f00", ...command.subarray(5).toHex().match(/..../g)]) {
        if (super.transmit(hex(`0${command[0]}a4000c02${id}`)).toHex() !== "9000") break;
      }
    }
    return response;
  }
}

/** It answers a read with 61xx, and hands the data over on GET RESPONSE. */
class CardThatDefers extends Card {
  override reset() {
    super.reset();
    this.deferred = new Map();
  }

  override transmit(command) {
    const data = this.deferred.get(command[0] & 3);
    this.deferred.delete(command[0] & 3);
    if (data && command[1] === 0xc0) return data;
    const response = super.transmit(command);
    if (![0xb0, 0xb2].includes(command[1]) || response.length === 2) return response;
    this.deferred.set(command[0] & 3, response);
    return Uint8Array.of(0x61, response.length - 2);
  }
}

for (const [Kind, runs] of [[Card, 600], [CardThatStrays, 200], [CardThatDefers, 200]] as const) {
  Deno.test(`a ${Kind.name} behind read-ahead answers, and is written to, exactly as its twin`, () => {
    const totals = { hits: 0, misses: 0 };
    const roundTrips = fc.constantFrom(100, 100, 100, 600, 20, 1);
    check(
      fc.property(scripts, roundTrips, (script, roundTripMs) => {
        const { hits, misses } = compareTwins(script, new Kind(), new Kind(), roundTripMs);
        totals.hits += hits;
        totals.misses += misses;
      }),
      runs,
    );
    assert.ok(totals.hits > 10 * runs && totals.misses > 5 * runs, JSON.stringify(totals));
  });
}
