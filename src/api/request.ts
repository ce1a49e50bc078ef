// One HTTP or HTTPS request. It does not use fetch, which would hand the token to any proxy that the
// environment names, and refuses some ports.
import type { X509Certificate } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { writeAll } from "../files/write_all.ts";
import type { Address } from "../net/address.ts";
import { handshakeForHttps, httpsContext } from "../net/tls/handshake.ts";
import type { Connection } from "../net/transport.ts";

const READ_BYTES = 16 * 1024;
/** More than the list of 65,536 cards takes. */
const MAX_ANSWER_MIB = 64;

/** A server's REST port, and what it takes to be let in. */
export interface RestEndpoint {
  address: Address;
  token?: string;
  /** Speak HTTPS, and trust only these. */
  authorities?: X509Certificate[];
}

export interface RestRequest {
  method: string;
  path: string;
  body?: string;
  signal: AbortSignal;
}

export interface RestAnswer {
  status: number;
  text: string;
}

/** Rejects with a TlsError, or with an error of node:http, which has a `code`. */
export async function request(
  { address, token, authorities }: RestEndpoint,
  { body, ...options }: RestRequest,
): Promise<RestAnswer> {
  const headers = {
    ...body && { "content-type": "application/json" },
    ...token && { authorization: `Bearer ${token}` },
  };
  const socket = authorities && await connectTls(address, authorities, options.signal);
  // Each request has a connection of its own: Deno cannot abort one on a connection that is reused.
  const connection = socket ? { createConnection: (): Duplex => socket } : { agent: false };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    process.getBuiltinModule("node:http")
      .request({ ...address, ...options, headers, ...connection }, resolve)
      .on("error", reject).end(body);
  });
  let text = "";
  for await (const chunk of response.setEncoding("utf8")) {
    text += chunk;
    if (text.length > MAX_ANSWER_MIB * 2 ** 20) {
      throw new Error(`the answer is larger than ${MAX_ANSWER_MIB} MiB`);
    }
  }
  socket?.destroy();
  return { status: response.statusCode ?? 0, text };
}

/** Resolves only when the server has proved who it is, so that the token goes to nobody else. */
async function connectTls(
  address: Address,
  authorities: X509Certificate[],
  signal: AbortSignal,
): Promise<Duplex> {
  const context = httpsContext(authorities);
  const socket = process.getBuiltinModule("node:net").connect({ ...address, signal });
  try {
    await new Promise((resolve, reject) => socket.once("connect", resolve).on("error", reject));
    return toDuplex(await handshakeForHttps(fromSocket(socket, address), context, address.host));
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

function fromSocket(socket: Socket, remote: Address): Connection {
  const chunks: AsyncIterator<Uint8Array, undefined> = socket[Symbol.asyncIterator]();
  let unread: Uint8Array = new Uint8Array();
  return {
    remote,
    async read(buffer): Promise<number> {
      if (unread.length === 0) unread = (await chunks.next()).value ?? unread;
      const part = unread.subarray(0, buffer.length);
      unread = unread.subarray(part.length);
      buffer.set(part);
      return part.length;
    },
    write: (bytes) =>
      new Promise((resolve, reject) => {
        socket.write(bytes, (error) => error ? reject(error) : resolve(bytes.length));
      }),
    close: () => socket.destroy(),
  };
}

function toDuplex(connection: Connection): Duplex {
  const buffer = new Uint8Array(READ_BYTES);
  // The request may have left by now, so a failure must not pass for a refused handshake.
  const fail = (cause: unknown): void => {
    stream.destroy(new Error("the connection was lost", { cause }));
  };
  const stream: Duplex = new (process.getBuiltinModule("node:stream").Duplex)({
    read(): void {
      connection.read(buffer)
        .then((length) => stream.push(length > 0 ? buffer.slice(0, length) : null), fail);
    },
    write(bytes: Uint8Array, _encoding, done): void {
      writeAll(connection, bytes).then(() => done(), fail);
    },
    destroy(error, done): void {
      connection.close();
      done(error);
    },
  });
  return stream;
}
