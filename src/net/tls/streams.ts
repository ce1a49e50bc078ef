// Adapters between our connections and the streams of node:tls, one for each direction.

import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { writeAll } from "../../files/write_all.ts";
import type { Connection, Credential } from "../transport.ts";
import { explain, TlsError } from "./failures.ts";

const READ_BYTES = 4096;
/** Decrypted bytes that may wait for a reader. Beyond this, the connection is not read. */
const MAX_UNREAD_BYTES = 32 * 1024;

/**
 * A connection as a stream for TLS to run on. In Deno 2.9.6 a TLS socket reads that stream without
 * limit even while it is paused, so a fast peer has to be held back here.
 */
export class Carrier {
  readonly connection: Connection;
  readonly stream: Duplex;
  #held: PromiseWithResolvers<void> | undefined;

  constructor(connection: Connection) {
    this.connection = connection;
    const buffer = new Uint8Array(READ_BYTES);
    const read = async (): Promise<Uint8Array | null> => {
      if (this.#held) await this.#held.promise;
      const length = await connection.read(buffer);
      return length > 0 ? buffer.slice(0, length) : null;
    };
    const stream: Duplex = new (process.getBuiltinModule("node:stream").Duplex)({
      read(): void {
        read().then((bytes) => stream.push(bytes), (error) => stream.destroy(error));
      },
      write(bytes: Uint8Array, _encoding, done): void {
        writeAll(connection, bytes).then(() => done(), done);
      },
      destroy(error, done): void {
        connection.close();
        done(error);
      },
    });
    // The TLS socket on top reports the same errors.
    this.stream = stream.on("error", () => {});
  }

  /** Begins no further read until release(). */
  hold(): void {
    this.#held ??= Promise.withResolvers();
  }

  release(): void {
    this.#held?.resolve();
    this.#held = undefined;
  }

  /** Calls `action` when the peer hangs up, which node:tls does not report during a handshake. */
  onHangUp(action: () => void): void {
    this.stream.once("end", action).once("close", action);
  }
}

/** A TLS socket whose handshake is done, as a connection. */
export function toConnection(
  socket: TLSSocket,
  carrier: Carrier,
  credential: Credential,
): Connection {
  const unread: Uint8Array[] = [];
  let unreadBytes = 0;
  let hasHeard = false;
  let ended = false;
  let failure: Error | undefined;
  let wake: (() => void) | undefined;
  const end = (error?: unknown): void => {
    if (!ended) failure = explainEnd(error, hasHeard);
    ended = true;
    carrier.hold();
    wake?.();
  };
  socket.on("end", end).on("close", end).on("error", end).on("data", (chunk: Uint8Array) => {
    hasHeard = true;
    unread.push(chunk);
    unreadBytes += chunk.length;
    if (unreadBytes > MAX_UNREAD_BYTES) carrier.hold();
    wake?.();
  });

  return {
    remote: carrier.connection.remote,
    credential,
    async read(buffer): Promise<number> {
      while (unreadBytes === 0 && !ended) {
        carrier.release();
        await new Promise<void>((resolve) => wake = resolve);
      }
      if (unreadBytes === 0 && failure) throw failure;
      let length = 0;
      while (unread.length > 0 && length < buffer.length) {
        const part = unread[0].subarray(0, buffer.length - length);
        buffer.set(part, length);
        length += part.length;
        if (part.length === unread[0].length) unread.shift();
        else unread[0] = unread[0].subarray(part.length);
      }
      unreadBytes -= length;
      return length;
    },
    write: (bytes) =>
      new Promise((resolve, reject) => {
        socket.write(bytes, (error) => error ? reject(failure ?? error) : resolve(bytes.length));
      }),
    close(): void {
      socket.destroy();
      carrier.connection.close();
      end();
    },
  };
}

/**
 * Why a link has ended; undefined for an ordinary close. A peer may judge our certificate after our
 * handshake is done. It then sends an alert or, like node:tls, hangs up before its first message.
 */
function explainEnd(error: unknown, hasHeard: boolean): Error | undefined {
  if (!(error instanceof Error)) return hasHeard ? undefined : new TlsError("turnedAway");
  const explained = explain(error);
  if (explained.failure === "distrustsUs" || explained.failure === "revokedUs") return explained;
  return !hasHeard && explained.failure === "closed" ? new TlsError("turnedAway") : error;
}
