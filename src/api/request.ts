// One HTTP or HTTPS request. It does not use fetch, which would hand the token to any proxy that the
// environment names, and refuses some ports.
import type { X509Certificate } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import type { Address } from "../net/address.ts";
import { explain, TlsError } from "../net/tls/failures.ts";
import { verifyPeer } from "../net/tls/handshake.ts";
import { SERVER_NAME } from "../net/tls/names.ts";
import { toPem } from "../net/tls/pem.ts";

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
  const createConnection = socket && (() => socket);
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    process.getBuiltinModule("node:http")
      .request({ ...address, ...options, headers, createConnection }, resolve)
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
): Promise<TLSSocket> {
  const tls = process.getBuiltinModule("node:tls");
  const isIp = process.getBuiltinModule("node:net").isIP(address.host) !== 0;
  const socket = tls.connect({
    ...address,
    ca: toPem(authorities),
    servername: isIp ? undefined : address.host,
    checkServerIdentity: () => undefined,
  });
  try {
    await new Promise((resolve, reject) => {
      signal.addEventListener("abort", () => reject(signal.reason));
      socket.once("secureConnect", resolve).on("error", (error) => {
        reject("syscall" in error && error.syscall !== "read" ? error : explain(error));
      });
    });
    // The server's identity from "osmo-remsim keys" names no host, and holds at any address.
    const isServerIdentity = verifyPeer(socket, { authorities }).names.includes(SERVER_NAME);
    if (!isServerIdentity && tls.checkServerIdentity(address.host, socket.getPeerCertificate())) {
      throw new TlsError("wrongName", `its certificate is not for ${address.host}`);
    }
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
