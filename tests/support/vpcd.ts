// A software card in a reader of Debian's vsmartcard-vpcd driver. The card dials the driver: set
// up the other way round, the driver crashes pcscd when the card goes.

import { SoftCard } from "../../src/soft_card/soft_card.ts";
import { tempDir } from "./program.ts";
import { until } from "./wait.ts";

const DRIVER = "/usr/lib/pcsc/drivers/serial/libifdvpcd.so";
const CONTROLS = ["off", "on", "reset"];
const GET_ATR = 4;

/** Two free adjacent ports, for the driver's two slots, below the kernel's ephemeral range. */
function freePair() {
  for (;;) {
    const port = 20_000 + 2 * Math.floor(Math.random() * 6000);
    try {
      for (const each of [port, port + 1]) {
        Deno.listen({ hostname: "127.0.0.1", port: each }).close();
      }
      return port;
    } catch { /* Taken. */ }
  }
}

/** One reader. pcscd calls it `NAME 00 00`, and lists an always empty `NAME 00 01` beside it. */
export class VirtualReader {
  card: SoftCard | undefined;
  /** Commands in hex, and "off", "on" and "reset", in order. */
  log: string[] = [];
  /** Awaited before each command is run, to make the card slow. */
  beforeCommand: (command: string) => unknown = () => {};
  readonly #directory = tempDir();
  readonly #port = freePair();
  #conn: Deno.Conn | undefined;
  #atrsSincePowerUp = 0;

  constructor(readonly name: string) {
    // pcscd serialises the readers of one driver file, and the driver keeps global state.
    Deno.copyFileSync(DRIVER, `${this.#directory.path}/driver.so`);
  }

  /** Its entry for reader.conf. */
  get conf() {
    return `FRIENDLYNAME "${this.name}"\nDEVICENAME /dev/null:${this.#port}\n` +
      `LIBPATH ${this.#directory.path}/driver.so\n\n`;
  }

  get commands() {
    return this.log.filter((entry) => !CONTROLS.includes(entry));
  }

  /** Puts a card in, once pcscd runs, and waits until pcscd shows it. */
  async insert(card = new SoftCard(), { wait = true } = {}) {
    this.pull();
    this.card = card;
    const from = this.log.length;
    this.#conn = await Deno.connect({ hostname: "127.0.0.1", port: this.#port });
    this.#serve(this.#conn, card).catch(() => {/* The card was pulled, or pcscd has ended. */});
    // The first request for the ATR belongs to the power-up; the second is the next poll.
    const isShown = () => this.log.includes("on", from) && this.#atrsSincePowerUp >= 2;
    if (wait) await until(`pcscd to see the card in ${this.name}`, isShown);
  }

  /** Returns just after one of pcscd's polls, so that the next is some 400 ms away. */
  async afterPoll() {
    const count = this.#atrsSincePowerUp;
    await until("pcscd's next poll", () => this.#atrsSincePowerUp > count);
  }

  pull() {
    this.#conn?.close();
    this.#conn = this.card = undefined;
  }

  async #serve(conn: Deno.Conn, card: SoftCard) {
    const read = async (length: number) => {
      const bytes = new Uint8Array(length);
      for (let at = 0; at < length;) {
        const count = await conn.read(bytes.subarray(at));
        if (count === null) throw new Error("The driver has hung up");
        at += count;
      }
      return bytes;
    };
    const send = (bytes) => conn.write(Uint8Array.of(bytes.length >> 8, bytes.length, ...bytes));
    for (;;) {
      const [high, low] = await read(2);
      const message = await read(high << 8 | low);
      if (message.length > 1) {
        this.log.push(message.toHex());
        await this.beforeCommand(message.toHex());
        await send(card.transmit(message));
      } else if (message[0] === GET_ATR) {
        this.#atrsSincePowerUp++;
        await send(card.atr);
      } else {
        this.#atrsSincePowerUp = 0;
        this.log.push(CONTROLS[message[0]]);
        card.reset();
      }
    }
  }

  [Symbol.dispose]() {
    this.pull();
    this.#directory[Symbol.dispose]();
  }
}
