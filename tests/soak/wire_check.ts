// Checks that a client sends no command that its modem did not send, and none twice.
//
// A client uses one link at a time, but the relay may read a stalled link after its successor. So
// the links are checked in the order in which they were made, each only when the one before has
// been read to its end.

/** SELECT, READ BINARY, READ RECORD and GET RESPONSE, which read-ahead sends of its own accord. */
const SENT_AHEAD = /^00(a4|b0|b2|c0)/;

interface LinkRecord {
  /** Messages in both directions that have yet to be checked. */
  messages: { kind: string; body }[];
  ended: boolean;
}

export class WireCheck {
  /** Commands that the modem has sent and the wire has not yet shown. */
  #unseen: string[] = [];
  #links: LinkRecord[] = [];
  /** The commands and line changes of the bankd's session, by their count. The latest are kept. */
  #sent = new Map<number, string>();
  #count = 0;

  constructor(readonly name: string, readonly readAhead: boolean) {}

  fromModem(command: string) {
    this.#unseen.push(command);
  }

  /** The client has opened a link. `onEnd` means that nothing more will be read from the client. */
  newLink() {
    const link: LinkRecord = { messages: [], ended: false };
    this.#links.push(link);
    return {
      onMessage: (message) => (link.messages.push(message), this.#catchUp()),
      onEnd: () => (link.ended = true, this.#catchUp()),
    };
  }

  #catchUp() {
    for (let link; (link = this.#links[0]); this.#links.shift()) {
      for (const message of link.messages.splice(0)) this.#check(message);
      if (!link.ended) return;
    }
  }

  #check({ kind, body }) {
    if (kind === "connectClientRes" && body.result === "ok") {
      // A resumed session goes on from the bankd's count.
      const received = body.additions?.rideOut?.received;
      if (received === undefined) this.#sent.clear();
      this.#count = received ?? 0;
    }
    if (kind !== "tpduModemToCard" && kind !== "clientSlotStatusInd") return;
    const content = body.data?.toHex() ?? JSON.stringify(body.slotPhysStatus);
    const earlier = this.#sent.get(this.#count);
    this.#sent.delete(this.#count - 1000);
    this.#sent.set(this.#count++, content);
    if (earlier === content) return;
    if (earlier) throw new Error(`Wrong resend: ${this.name} sent ${content} for ${earlier}`);
    if (!body.data || (this.readAhead && SENT_AHEAD.test(content))) return;
    const at = this.#unseen.indexOf(content);
    if (at < 0) throw new Error(`Doubled command: ${this.name} sent ${content} unasked or again`);
    this.#unseen.splice(0, at + 1);
  }
}
