// Just enough of TLS 1.3 (RFC 8446) to show any bytes as certificates and to sign with any key,
// which no library will do. It verifies nothing. OpenSSL accepts its handshake when both are good.

import * as crypto from "node:crypto";
import { writeAll } from "../../../src/files/write_all.ts";

const [CHANGE_CIPHER, ALERT, HANDSHAKE, DATA] = [20, 21, 22, 23];
const FINISHED = 20, KEY_SHARE = 51;
const SCHEMES = { p256: ["0403", "sha256"], p384: ["0503", "sha384"], p521: ["0603", "sha512"] };
const X25519_PREFIX = "302a300506032b656e032100";
const EMPTY = Buffer.alloc(0), ZEROS = Buffer.alloc(32);

const join = (...parts) =>
  Buffer.concat(parts.map((part) => typeof part === "string" ? Buffer.from(part, "hex") : part));

/** `parts` behind their length, which takes `width` bytes. */
function sized(width: number, ...parts) {
  const body = join(...parts), length = Buffer.alloc(width);
  length.writeUIntBE(body.length, 0, width);
  return join(length, body);
}

const sha256 = (bytes) => crypto.createHash("sha256").update(bytes).digest();
const hmac = (key, bytes) => crypto.createHmac("sha256", key).update(bytes).digest();
const expand = (secret, label, context = EMPTY, length = 32) =>
  hmac(
    secret,
    join(Buffer.of(0, length), sized(1, Buffer.from(`tls13 ${label}`)), sized(1, context), "01"),
  ).subarray(0, length);
const nextSecret = (secret, input) => hmac(expand(secret, "derived", sha256(EMPTY)), input);

/** Gives the key and the nonce for each record in turn. */
function recordKeys(secret) {
  let count = 0;
  return () => {
    const nonce = Buffer.from(expand(secret, "iv", EMPTY, 12));
    nonce[11] ^= count++;
    return ["aes-128-gcm", expand(secret, "key", EMPTY, 16), nonce];
  };
}

/** The other side's X25519 key, from its hello. */
function keyShareIn(hello, isClients: boolean) {
  let at = 39 + hello[38];
  at += isClients ? 2 + hello.readUInt16BE(at) + 2 : 3;
  for (at += 2; hello.readUInt16BE(at) !== KEY_SHARE;) at += 4 + hello.readUInt16BE(at + 2);
  for (at += isClients ? 6 : 4; hello.readUInt16BE(at) !== 0x1d;) {
    at += 4 + hello.readUInt16BE(at + 2);
  }
  const key = join(X25519_PREFIX, hello.subarray(at + 4, at + 36));
  return crypto.createPublicKey({ key, format: "der", type: "spki" });
}

/** Its methods throw when the other side hangs up or sends an alert. */
export class RawPeer {
  /** Whether the other side has offered a ticket for resumption. */
  gotTicket = false;
  #transcript = EMPTY;
  #unread = EMPTY;
  #messages = EMPTY;
  #sealing;
  #opening;
  #secret;
  readonly #share = crypto.generateKeyPairSync("x25519");

  /** `shown` has `certificates` and `key`, as from makeChain. */
  constructor(private readonly conn: Deno.Conn, private readonly shown) {}

  async shakeAsClient() {
    const extensions = sized(
      2,
      "002b0003020304000a00040002001d000d000e000c040305030603080408070401002d00020101",
      join("003300260024001d0020", this.#publicShare),
    );
    await this.#say("01", "0303", crypto.randomBytes(32), "00000213010100", extensions);
    const [own] = this.#agree(keyShareIn(await this.#hear(), false), "c", "s");
    while ((await this.#hear())[0] !== FINISHED);
    const [ownNext, otherNext] = this.#trafficSecrets("c", "s");
    await this.#prove("client", own);
    [this.#sealing, this.#opening] = [ownNext, otherNext].map(recordKeys);
  }

  async shakeAsServer() {
    const hello = await this.#hear();
    const sessionId = hello.subarray(38, 39 + hello[38]);
    const extensions = sized(2, "002b00020304", "00330024001d0020", this.#publicShare);
    await this.#say("02", "0303", crypto.randomBytes(32), sessionId, "130100", extensions);
    const [own] = this.#agree(keyShareIn(hello, true), "s", "c");
    await this.#say("08", "0000");
    await this.#prove("server", own);
    const next = this.#trafficSecrets("s", "c");
    while ((await this.#hear())[0] !== FINISHED);
    [this.#sealing, this.#opening] = next.map(recordKeys);
  }

  send(bytes) {
    return this.#write(DATA, bytes);
  }

  /** The next application data. */
  async receive() {
    for (;; this.gotTicket = true) {
      const [type, bytes] = await this.#read();
      if (type === DATA) return bytes;
    }
  }

  get #publicShare() {
    return this.#share.publicKey.export({ type: "spki", format: "der" }).subarray(-32);
  }

  #agree(publicKey, ...sides) {
    const shared = crypto.diffieHellman({ privateKey: this.#share.privateKey, publicKey });
    this.#secret = nextSecret(hmac(ZEROS, ZEROS), shared);
    const hash = sha256(this.#transcript);
    const secrets = sides.map((side) => expand(this.#secret, `${side} hs traffic`, hash));
    [this.#sealing, this.#opening] = secrets.map(recordKeys);
    return secrets;
  }

  #trafficSecrets(...sides) {
    const master = nextSecret(this.#secret, ZEROS);
    return sides.map((side) => expand(master, `${side} ap traffic`, sha256(this.#transcript)));
  }

  /** Sends Certificate, CertificateVerify and Finished. */
  async #prove(role: string, secret) {
    const { certificates, key } = this.shown;
    await this.#say("0b", "00", sized(3, ...certificates.map((c) => join(sized(3, c), "0000"))));
    const [scheme, hash] = SCHEMES[key.type];
    const prefix = Buffer.from(`${" ".repeat(64)}TLS 1.3, ${role} CertificateVerify\0`);
    const signature = crypto.sign(hash, join(prefix, sha256(this.#transcript)), key.privateKey);
    if (certificates.length > 0) await this.#say("0f", scheme, sized(2, signature));
    await this.#say("14", hmac(expand(secret, "finished"), sha256(this.#transcript)));
  }

  async #say(type: string, ...parts) {
    const message = join(type, sized(3, ...parts));
    this.#transcript = join(this.#transcript, message);
    await this.#write(HANDSHAKE, message);
  }

  async #hear() {
    while (
      this.#messages.length < 4 || this.#messages.length < 4 + this.#messages.readUIntBE(1, 3)
    ) {
      this.#messages = join(this.#messages, (await this.#read())[1]);
    }
    const message = this.#messages.subarray(0, 4 + this.#messages.readUIntBE(1, 3));
    this.#messages = this.#messages.subarray(message.length);
    this.#transcript = join(this.#transcript, message);
    return message;
  }

  async #write(type: number, bytes) {
    if (!this.#sealing) return await writeAll(this.conn, join("160303", sized(2, bytes)));
    const header = join("170303", Buffer.of(bytes.length + 17 >> 8, bytes.length + 17));
    const cipher = crypto.createCipheriv(...this.#sealing()).setAAD(header);
    const sealed = [cipher.update(join(bytes, Buffer.of(type))), cipher.final()];
    await writeAll(this.conn, join(header, ...sealed, cipher.getAuthTag()));
  }

  async #read() {
    const header = await this.#take(5);
    let type = header[0], bytes = await this.#take(header.readUInt16BE(3));
    if (type === CHANGE_CIPHER) return await this.#read();
    if (type === DATA) {
      const cipher = crypto.createDecipheriv(...this.#opening()).setAAD(header);
      cipher.setAuthTag(bytes.subarray(-16));
      const inner = join(cipher.update(bytes.subarray(0, -16)), cipher.final());
      [type, bytes] = [inner.at(-1), inner.subarray(0, -1)];
    }
    if (type === ALERT) throw new Deno.errors.ConnectionAborted(`alert ${bytes[1]}`);
    return [type, bytes];
  }

  async #take(length: number) {
    for (const buffer = Buffer.alloc(4096); this.#unread.length < length;) {
      const count = await this.conn.read(buffer);
      if (count === null) throw new Deno.errors.ConnectionAborted("closed");
      this.#unread = join(this.#unread, buffer.subarray(0, count));
    }
    const bytes = this.#unread.subarray(0, length);
    this.#unread = this.#unread.subarray(length);
    return bytes;
  }
}
