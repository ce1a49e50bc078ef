// Adapters between our connections and the streams of node:tls, one for each direction.

import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import type { Connection, Credential } from "../transport.ts";
import { explain } from "./failures.ts";

const READ_BYTES = 4096;
/** Decrypted bytes that may wait for a reader. Beyond this, the socket is not read. */
const MAX_UNREAD_BYTES = 32 * 1024;

/** `connection` as a stream for TLS to run on. */
export function toStream(connection: Connection): Duplex {
  const buffer = new Uint8Array(READ_BYTES);
  const writeAll = async (bytes: Uint8Array): Promise<void> => {
    for (let at = 0; at < bytes.length;) at += await connection.write(bytes.subarray(at));
  };
  const stream: Duplex = new (process.getBuiltinModule("node:stream").Duplex)({
    read(): void {
      connection.read(buffer).then(
        (length) => stream.push(length > 0 ? buffer.slice(0, length) : null),
        (error) => stream.destroy(error),
      );
    },
    write(bytes: Uint8Array, _encoding, done): void {
      writeAll(bytes).then(() => done(), done);
    },
    destroy(error, done): void {
      connection.close();
      done(error);
    },
  });
  // The TLS socket on top reports the same errors.
  return stream.on("error", () => {});
}

/** A TLS socket whose handshake is done, as a connection. `below` is what it runs on. */
export function toConnection(
  socket: TLSSocket,
  below: Connection,
  credential: Credential | undefined,
): Connection {
  const unread: Uint8Array[] = [];
  let unreadBytes = 0;
  let ended = false;
  let failure: Error | undefined;
  let wake: (() => void) | undefined;
  const end = (error?: unknown): void => {
    if (!ended && error instanceof Error) failure = explainLoss(error);
    ended = true;
    wake?.();
  };
  socket.on("end", end).on("close", end).on("error", end).on("data", (chunk: Uint8Array) => {
    unread.push(chunk);
    unreadBytes += chunk.length;
    if (unreadBytes > MAX_UNREAD_BYTES) socket.pause();
    wake?.();
  });

  return {
    remote: below.remote,
    credential,
    async read(buffer): Promise<number> {
      while (unreadBytes === 0 && !ended) await new Promise<void>((resolve) => wake = resolve);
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
      if (unreadBytes === 0 && socket.isPaused()) socket.resume();
      return length;
    },
    write: (bytes) =>
      new Promise((resolve, reject) => {
        socket.write(bytes, (error) => error ? reject(failure ?? error) : resolve(bytes.length));
      }),
    close(): void {
      socket.destroy();
      below.close();
      end();
    },
  };
}

/** In TLS 1.3 a server judges the client's certificate after the client has finished its handshake. */
function explainLoss(error: Error): Error {
  const explained = explain(error);
  return explained.failure === "distrustsUs" || explained.failure === "revokedUs"
    ? explained
    : error;
}
