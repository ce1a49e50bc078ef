// The software card, and variants of it that behave as some real cards do.

import { channelOf } from "../../../src/iso7816/tpdu.ts";
import { SoftCard } from "../../../src/soft_card/soft_card.ts";
import { hex } from "./rig.ts";

/** The software card, with a snapshot that is quick to compare. */
export class Card extends SoftCard {
  constructor() {
    super(0, { channelCount: 5 });
  }

  override snapshot() {
    const { files, pending, ...rest } = super.snapshot();
    const contents = Object.values(files).map((file) => file.toHex()).join();
    return { ...rest, contents, pending };
  }
}

/** As some real cards do, it stays in the last directory that a failing path has reached. */
export class CardThatStrays extends Card {
  override transmit(command) {
    const response = super.transmit(command);
    if (/^..a408/.test(command.toHex()) && response.toHex() === "6a82") {
      for (const id of ["3f00", ...command.subarray(5).toHex().match(/..../g)]) {
        if (super.transmit(hex(`${command.toHex().slice(0, 2)}a4000c02${id}`)).toHex() !== "9000") {
          break;
        }
      }
    }
    return response;
  }
}

/** It answers a read with 61xx, and hands the data over on GET RESPONSE. */
export class CardThatDefers extends Card {
  override reset() {
    super.reset();
    this.deferred = new Map();
  }

  override transmit(command) {
    const data = this.deferred.get(channelOf(command[0]));
    this.deferred.delete(channelOf(command[0]));
    if (data && command[1] === 0xc0) return data;
    const response = super.transmit(command);
    if (![0xb0, 0xb2].includes(command[1]) || response.length === 2) return response;
    this.deferred.set(channelOf(command[0]), response);
    return Uint8Array.of(0x61, response.length - 2);
  }
}

/** It keeps one pending response for all channels, which a command on any of them discards. */
export class CardWithOneBuffer extends Card {
  override transmit(command) {
    const channel = channelOf(command[0]);
    const discard = (other) =>
      super.transmit(Uint8Array.of(other < 4 ? other : 0x3c + other, 0xee, 0, 0, 0));
    if (this.lastChannel !== undefined && this.lastChannel !== channel) discard(this.lastChannel);
    this.lastChannel = channel;
    return super.transmit(command);
  }
}
