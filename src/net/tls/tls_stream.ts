import type { CertificateFields } from "../../../ffi/openssl/certificate.ts";
import type { TlsContext } from "../../../ffi/openssl/context.ts";
import { type Role, TlsSession } from "../../../ffi/openssl/session.ts";
import { writeAll } from "../../files/write_all.ts";
import { sleep } from "../../time/clock.ts";
import type { Connection } from "../transport.ts";
import { concernsIdentity, explain, TlsError } from "./failures.ts";
import { ourNames } from "./names.ts";

const READ_BYTES = 4096;
/** In a flood every read is ready at once. After this many without a result, others get a turn. */
const READS_PER_TURN = 16;

/**
 * TLS on top of a connection: it carries the bytes between that and OpenSSL. The connection is read
 * only while somebody waits for data, so a fast peer is held back by TCP.
 */
export class TlsStream {
  readonly session: TlsSession;
  readonly #below: Connection;
  readonly #listens: boolean;
  readonly #input = new Uint8Array(READ_BYTES);
  #isWriting = false;
  /** Whether OpenSSL has nothing to decrypt until it gets more input. */
  #isDrained = false;
  #hasHeard = false;
  #isClosed = false;
  #failure: unknown;

  /** The stream holds memory until `close()` or `abandon()`. */
  constructor(below: Connection, context: TlsContext, role: Role) {
    this.#below = below;
    this.#listens = role.listens;
    this.session = new TlsSession(context, role);
  }

  /** Resolves to the peer's chain as OpenSSL has verified it. Rejects with a TlsError. */
  async handshake(): Promise<CertificateFields[]> {
    try {
      for (let reads = 1;; reads++) {
        const chain = this.session.handshake();
        await this.#flush();
        if (chain) return chain;
        if (!await this.#receive(reads)) throw new TlsError("closed");
      }
    } catch (error) {
      // What is left to send is an alert, or the end of our handshake.
      this.#flush().catch(() => {});
      throw explain(error, ourNames(this.session.claimedDnsNames ?? []));
    }
  }

  /** As `Connection.read`. It gives all the records that have arrived, as far as they fit. */
  async read(buffer: Uint8Array): Promise<number> {
    for (let reads = 1; !this.#isClosed; reads++) {
      const length = this.#decrypt(buffer);
      if (length > 0) return length;
      if (this.#failure) throw this.#explainEnd(this.#failure);
      if (this.session.isClosedByPeer) break;
      try {
        if (await this.#receive(reads)) continue;
        if (this.#hasHeard) break;
        this.#failure = new TlsError("closed");
      } catch (error) {
        this.#failure = error;
      }
    }
    return 0;
  }

  /** As `Connection.write`. */
  async write(bytes: Uint8Array): Promise<number> {
    if (this.#failure) throw this.#explainEnd(this.#failure);
    if (bytes.length > 0) this.session.encrypt(bytes);
    await this.#flush();
    return bytes.length;
  }

  /** Tells the peer that we leave on purpose, if that takes no waiting, and closes the connection. */
  close(): void {
    if (!this.#isClosed && !this.#isWriting) {
      if (!this.#failure) this.session.shutDown();
      this.#flush().catch(() => {});
    }
    this.abandon();
    this.#below.close();
  }

  /** Ends TLS without a word, and leaves the connection to the caller. */
  abandon(): void {
    this.#isClosed = true;
    this.session.free();
  }

  /** A failure waits until the data before it has been read. */
  #decrypt(buffer: Uint8Array): number {
    let length = 0;
    try {
      while (!this.#failure && !this.#isDrained && length < buffer.length) {
        const more = this.session.decrypt(length > 0 ? buffer.subarray(length) : buffer);
        length += more;
        this.#hasHeard ||= more > 0;
        // With room to spare the whole record has come. Asking for more would take longer.
        this.#isDrained = more === 0 || (length < buffer.length && !this.session.hasInput);
      }
    } catch (error) {
      this.#failure = error;
    }
    return length;
  }

  /** False at the end of the connection. `reads` counts the calls since the last result. */
  async #receive(reads: number): Promise<boolean> {
    if (reads % READS_PER_TURN === 0) await sleep(0);
    const length = await this.#below.read(this.#input);
    if (length > 0) this.session.receive(this.#input, length);
    this.#isDrained = false;
    return length > 0;
  }

  async #flush(): Promise<void> {
    this.#isWriting = true;
    await writeAll(this.#below, this.session.takeOutput());
    this.#isWriting = false;
  }

  /**
   * A peer may refuse us when our own handshake is done. It then sends an alert or, as our release
   * 1.1.0 does, hangs up before its first message. A dialler may also just have changed its mind.
   */
  #explainEnd(error: unknown): unknown {
    const explained = explain(error);
    if (concernsIdentity(explained.failure)) return explained;
    if (this.#hasHeard || explained.failure !== "closed") return error;
    return new TlsError(this.#listens ? "leftSilently" : "turnedAway");
  }
}
