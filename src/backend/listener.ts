// The listening side of RSPRO, which the server and the bankd share.
import type { Log } from "../log/log.ts";
import { type Address, formatAddress } from "../rspro/address.ts";
import { Link, type Received } from "../rspro/link.ts";
import type { Message, Pdu } from "../rspro/messages.ts";
import { errorText } from "../text/error_text.ts";

/** The time that a peer has to identify itself. */
export const IDENTIFY_TIMEOUT_MS = 10_000;
/** Connections that may be waiting to identify themselves. Further ones are closed at once. */
export const MAX_STRANGERS = 4096;
/** Time for the last answers to leave before a link is closed. */
const LINGER_MS = 100;
/** The pause after a failed accept, which mostly means that descriptors have run out. */
const ACCEPT_PAUSE_MS = 1000;

/** One accepted connection. */
export interface Peer {
  readonly address: Address;
  send(message: Message, tag?: number): void;
  /** Closes the link behind what was sent. Its handler hears nothing more, not even onClose. */
  dismiss(): void;
}

/** What serves a peer that has identified itself. */
export interface PeerHandler {
  onReceive(received: Received): void;
  onClose(reason: string): void;
}

export interface ListenerOptions {
  /** Port 0 picks a free one. */
  address: Address;
  log: Log;
  /** Gets a peer's first message. Without a handler in return, the peer is dismissed. */
  onHello(peer: Peer, hello: Pdu): PeerHandler | undefined;
  identifyTimeoutMs?: number;
}

/** Whether an IP address can be reached from this host only. */
export function isLoopback(address: string): boolean {
  return /^(::ffff:)?127\.|^::1$/.test(address);
}

/** The error for a socket that cannot be bound; `purpose` says who was to connect. */
export function listenError(purpose: string, address: Address, cause: unknown): Error {
  return new Error(
    `Cannot listen for ${purpose} on ${formatAddress(address)}: ${errorText(cause)}`,
  );
}

/** Accepts RSPRO connections and gives each a while to say who it is. */
export class Listener {
  readonly address: Address;
  readonly #options: ListenerOptions;
  readonly #socket: Deno.TcpListener;
  /** Each connection, with its timer for identifying or for lingering. */
  readonly #links = new Map<Link, ReturnType<typeof setTimeout>>();
  readonly #strangers = new Set<Link>();
  #open = true;

  constructor(options: ListenerOptions) {
    const { host, port } = options.address;
    this.#options = options;
    try {
      this.#socket = Deno.listen({ hostname: host, port, tcpBacklog: MAX_STRANGERS });
    } catch (error) {
      throw listenError("RSPRO", options.address, error);
    }
    this.address = { host: this.#socket.addr.hostname, port: this.#socket.addr.port };
    this.#acceptAll();
  }

  /** Stops listening and closes every link, without calling handlers. */
  close(): void {
    this.#open = false;
    this.#socket.close();
    for (const link of this.#links.keys()) this.#forget(link);
  }

  async #acceptAll(): Promise<void> {
    while (this.#open) {
      try {
        const conn = await this.#socket.accept();
        if (this.#open && this.#strangers.size < MAX_STRANGERS) this.#admit(conn);
        else conn.close();
      } catch (error) {
        if (!this.#open) return;
        // A peer that has already reset its connection is no reason to keep others waiting.
        if (error instanceof Deno.errors.NotConnected) continue;
        this.#options.log.error(`Cannot accept a connection: ${errorText(error)}`);
        await new Promise((resolve) => setTimeout(resolve, ACCEPT_PAUSE_MS));
      }
    }
  }

  #admit(conn: Deno.TcpConn): void {
    const { log, onHello, identifyTimeoutMs = IDENTIFY_TIMEOUT_MS } = this.#options;
    const address = { host: conn.remoteAddr.hostname, port: conn.remoteAddr.port };
    let handler: PeerHandler | undefined;
    let dismissed = false;

    const receive = (received: Received): void => {
      if (dismissed) return;
      if (handler) return handler.onReceive(received);
      if ("garbled" in received) {
        log.error(`Cannot decode a message from ${formatAddress(address)}: ${received.garbled}`);
        return peer.dismiss();
      }
      this.#strangers.delete(link);
      clearTimeout(this.#links.get(link));
      handler = onHello(peer, received);
      if (!handler) peer.dismiss();
    };
    const link: Link = new Link(conn, {
      log,
      answersIdAck: true,
      onReceive: (batch) => batch.forEach(receive),
      onClose: (reason) => {
        this.#forget(link);
        if (!dismissed) handler?.onClose(reason);
      },
    });
    const peer: Peer = {
      address,
      send: (message, tag) => link.send(message, tag),
      dismiss: () => {
        dismissed = true;
        if (!this.#links.has(link)) return;
        clearTimeout(this.#links.get(link));
        this.#links.set(link, setTimeout(() => this.#forget(link), LINGER_MS));
      },
    };
    const giveUp = (): void => {
      const seconds = identifyTimeoutMs / 1000;
      log.notice(`Closing ${formatAddress(address)}: it did not identify itself in ${seconds} s`);
      this.#forget(link);
    };
    this.#strangers.add(link);
    this.#links.set(link, setTimeout(giveUp, identifyTimeoutMs));
  }

  #forget(link: Link): void {
    clearTimeout(this.#links.get(link));
    this.#links.delete(link);
    this.#strangers.delete(link);
    link.close();
  }
}
