import { type BoardMessage, claimedSize, decodeMessage, MAX_MESSAGE_SIZE } from "./messages.ts";

const PACKET_SIZE = 64;

/**
 * Joins one endpoint's packets into messages. A message starts a packet and fills every packet but
 * its last, so a packet of any other size shows that part of a message is missing. What was held is
 * then thrown away. The loss goes unnoticed only if the next packet has exactly the missing size.
 */
export class Reassembler {
  readonly #held = new Uint8Array(MAX_MESSAGE_SIZE);
  #length = 0;
  /** The size of the message being held; 0 between messages. */
  #size = 0;

  /** The messages that a packet completes. Keeps no reference to it. */
  push(packet: Uint8Array): BoardMessage[] {
    const messages: BoardMessage[] = [];
    if (packet.length === 0) return messages;
    if (this.#size > 0) {
      if (packet.length === Math.min(PACKET_SIZE, this.#size - this.#length)) {
        this.#held.set(packet, this.#length);
        this.#length += packet.length;
        if (this.#length < this.#size) return messages;
        this.#size = 0;
        return [decodeMessage(this.#held, 0, this.#length)];
      }
      messages.push(bad(`a message of ${this.#size} bytes ends after ${this.#length}`));
      this.#size = 0;
    }
    for (let at = 0; at < packet.length;) {
      const size = claimedSize(packet, at);
      if (size !== undefined && at + size <= packet.length) {
        messages.push(decodeMessage(packet, at, at += size));
        continue;
      }
      if (size !== undefined && at === 0 && packet.length === PACKET_SIZE) {
        this.#held.set(packet);
        this.#length = PACKET_SIZE;
        this.#size = size;
      } else messages.push(bad(`${packet.length - at} bytes are not a whole message`));
      break;
    }
    return messages;
  }
}

function bad(reason: string): BoardMessage {
  return { kind: "bad", reason };
}
