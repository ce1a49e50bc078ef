// A scripted server and bank, for testing clients.

import { parseIp } from "../../src/rspro/ip.ts";
import { controlFrame, FrameReader, messageFrame, PING, PONG } from "../../src/rspro/ipa.ts";
import { NO_FLAGS } from "../../src/rspro/messages.ts";
import { until } from "./wait.ts";

export const CARD_ATR = "3b7d9400005555530a7486930b247c4d5468";

export const identity = (type) => ({ type, name: "peer", software: "test", swVersion: "1" });

/** One accepted connection. */
export class Connection {
  /** Every PDU so far, and the type of every control frame. */
  pdus = [];
  controls = [];
  closed = false;
  /** From the connectClientReq. */
  clientSlot;
  #conn;
  #writing = Promise.resolve();

  constructor(conn, readonly peer: Peer) {
    this.#conn = conn;
    conn.setNoDelay(true);
  }

  async read() {
    const reader = new FrameReader();
    const buffer = new Uint8Array(4096);
    for (let length; (length = await this.#conn.read(buffer).catch(() => null)) !== null;) {
      for (const frame of reader.push(buffer, length)) {
        if (frame.kind === "pdu") {
          if (this.peer.recording) this.pdus.push(frame.pdu);
          if (frame.pdu.msg.kind === "connectClientReq") {
            this.clientSlot = frame.pdu.msg.body.clientSlot;
          }
          this.peer.onMessage(this, frame.pdu.msg);
        } else if (frame.kind === "control") {
          this.controls.push(frame.type);
          if (frame.type === PING && this.peer.answersPing) this.write(controlFrame(PONG));
        } else throw new Error(`The client sent a ${frame.kind} frame`);
      }
    }
    this.close();
  }

  /** Writes raw bytes; several arguments leave in one piece. */
  write(...parts: Uint8Array[]) {
    const bytes = parts.length === 1 ? parts[0] : Buffer.concat(parts);
    return this.#writing = this.#writing.then(async () => {
      for (let at = 0; at < bytes.length;) at += await this.#conn.write(bytes.subarray(at));
    }).catch(() => {});
  }

  send(kind, body, tag = 0) {
    return this.write(messageFrame({ kind, body }, tag));
  }

  /** The PDUs of one kind so far. */
  received(kind) {
    return this.pdus.filter((pdu) => pdu.msg.kind === kind);
  }

  /** Waits for the `count`th PDU of a kind. */
  expect(kind, count = 1) {
    return until(`${kind} number ${count}`, () => this.received(kind)[count - 1]);
  }

  close() {
    if (!this.closed) this.#conn.close();
    this.closed = true;
  }
}

/** A listener on loopback. By itself it only answers PINGs. */
export class Peer {
  connections: Connection[] = [];
  answersPing = true;
  /** Turn it off for long runs, and nothing is kept. */
  recording = true;
  port: number;
  #listener;

  constructor(readonly host = "127.0.0.1", port = 0) {
    this.port = port;
    this.listen();
  }

  /** Listens again, on the same port, after close(). */
  listen() {
    const listener = this.#listener = Deno.listen({ hostname: this.host, port: this.port });
    this.port = listener.addr.port;
    (async () => {
      for await (const conn of listener) {
        const connection = new Connection(conn, this);
        this.connections.push(connection);
        connection.read();
      }
    })();
  }

  onMessage(_connection: Connection, _message) {}

  /** Waits until the `count`th connection has introduced itself. */
  connection(count = 1): Promise<Connection> {
    const nth = () => this.connections[count - 1];
    return until(`connection ${count}`, () => nth()?.clientSlot && nth());
  }

  close() {
    this.#listener?.close();
    this.#listener = undefined;
    for (const connection of this.connections) connection.close();
  }

  [Symbol.dispose]() {
    this.close();
  }
}

/** Accepts any client and, while `bank` is set, maps it to slot 1:N there, N being its own slot. */
export class ScriptedServer extends Peer {
  bank?: Peer;

  override onMessage(connection, { kind }) {
    if (kind !== "connectClientReq") return;
    connection.send("connectClientRes", { identity: identity("remsimServer"), result: "ok" });
    if (this.bank) this.map(connection, this.bank);
  }

  map(connection, bank, tag = 0) {
    const bankSlot = { bankId: 1, slotNr: connection.clientSlot.slotNr };
    const bankd = { ip: parseIp(bank?.host ?? "0.0.0.0"), port: bank?.port ?? 0 };
    return connection.send("configClientBankReq", { bankSlot, bankd }, tag);
  }

  unmap(connection) {
    return this.map(connection, undefined);
  }
}

/** Accepts any client, sends `atr` if it is set, and answers commands through `card`. */
export class ScriptedBank extends Peer {
  atr: string | undefined = CARD_ATR;
  /** Commands in hex, and line changes such as "lines reset=1 vcc=0 clk=0", in order. */
  log: string[] = [];
  /** Takes and returns hex. Undefined leaves the command to a later answer(). */
  card: (command: string, connection: Connection) => string | undefined = () => "9000";

  get commands() {
    return this.log.filter((entry) => !entry.startsWith("lines"));
  }

  override onMessage(connection, { kind, body }) {
    if (kind === "connectClientReq") {
      connection.send("connectClientRes", { identity: identity("remsimBankd"), result: "ok" });
      if (this.atr) this.sendAtr(connection, this.atr);
    } else if (kind === "clientSlotStatusInd" && this.recording) {
      const { resetActive, vccPresent, clkActive } = body.slotPhysStatus;
      this.log.push(`lines reset=${+resetActive} vcc=${+vccPresent} clk=${+clkActive}`);
    } else if (kind === "tpduModemToCard") {
      if (this.recording) this.log.push(body.data.toHex());
      const response = this.card(body.data.toHex(), connection);
      if (response !== undefined) this.answer(connection, response);
    }
  }

  sendAtr(connection, atr: string) {
    return connection.write(this.atrFrame(connection, atr));
  }

  atrFrame(connection, atr: string) {
    const body = { slot: connection.clientSlot, atr: Uint8Array.fromHex(atr) };
    return messageFrame({ kind: "setAtrReq", body });
  }

  answer(connection, response: string) {
    return connection.write(this.answerFrame(connection, response));
  }

  answerFrame(connection, response: string, overrides = {}) {
    const body = {
      fromBankSlot: { bankId: 1, slotNr: connection.clientSlot.slotNr },
      toClientSlot: connection.clientSlot,
      flags: NO_FLAGS,
      data: Uint8Array.fromHex(response),
      ...overrides,
    };
    return messageFrame({ kind: "tpduCardToModem", body });
  }

  /** Waits until `count` commands have come. */
  expectCommands(count: number) {
    return until(`${count} commands`, () => this.commands.length >= count);
  }
}

/** A server that maps every client to a bank, and the flags that point a client at it. */
export function scriptedPeers(host = "127.0.0.1") {
  const bank = new ScriptedBank(host);
  const server = new ScriptedServer(host);
  server.bank = bank;
  return {
    server,
    bank,
    flags: ["-i", host, "-p", String(server.port)],
    [Symbol.dispose]() {
      server.close();
      bank.close();
    },
  };
}
