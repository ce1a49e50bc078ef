import { getLog } from "../../log/log.ts";
import { isRevoked, type RevocationList } from "../../net/revocation.ts";
import type { Received } from "../../rspro/link.ts";
import type { Identity, Pdu, RideOutRequest } from "../../rspro/messages.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import type { Clock } from "../../time/clock.ts";
import type { InboundPeer, PeerHandler } from "../../rspro/listener.ts";
import { ResumeState } from "./resume_state.ts";
import { ResumablePeer } from "./resumable_peer.ts";

/** When a newcomer asks for a card in use, the present link has this long to answer a PING. */
const PROBE_TIMEOUT_MS = 1000;
/** Messages that the newcomer may send meanwhile. A proper client waits for its welcome. */
const MAX_EARLY_MESSAGES = 64;

export interface GateOptions {
  identity: Identity;
  clock: Clock;
  /** Begins a new session, as the Listener's `onHello` does. */
  admit(inbound: InboundPeer, hello: Pdu): PeerHandler | undefined;
}

/**
 * Sees each client's greeting first, and lets a client back into the session that is kept for it.
 * There is at most one such session for each card.
 */
export class RideOutGate {
  readonly #options: GateOptions;
  /** By client slot. */
  readonly #sessions = new Map<string, ResumablePeer>();

  constructor(options: GateOptions) {
    this.#options = options;
  }

  greet(link: InboundPeer, hello: Pdu): PeerHandler | undefined {
    const { msg, tag } = hello;
    if (msg.kind !== "connectClientReq" || !msg.body.clientSlot) {
      return this.#options.admit(link, hello);
    }
    const name = clientSlotName(msg.body.clientSlot);
    const request = msg.body.additions?.rideOut;
    const session = this.#sessions.get(name);
    const admit = (): PeerHandler | undefined => this.#admit(link, hello, name, request);
    switch (session?.kept.judge(request, link.credential)) {
      case "resumes":
        session!.resume(link, tag);
        return session!.linkHandler;
      case "stale": {
        const body = { identity: this.#options.identity, result: "identityInUse" } as const;
        return void link.send({ kind: "connectClientRes", body }, tag);
      }
      default:
        // A link that still stands may be a crashed client's, or a rival's with the same id.
        if (!session?.hasLink) return admit();
        return admitAfter(session.probe(PROBE_TIMEOUT_MS), link, admit);
    }
  }

  /** Ends the sessions of these certificates. The Listener sees only those that have a link. */
  setRevoked(list: RevocationList): void {
    for (const session of this.#sessions.values()) {
      if (isRevoked(session.credential, list)) {
        session.end("the certificate is revoked", "revoked");
      }
    }
  }

  #admit(
    link: InboundPeer,
    hello: Pdu,
    name: string,
    request: RideOutRequest | undefined,
  ): PeerHandler | undefined {
    const { admit, clock } = this.#options;
    const old = this.#sessions.get(name);
    if (old && !old.hasLink) old.end("the client came back without its token");
    if (!request || request.holdMs === 0) return admit(link, hello);
    const inbound: ResumablePeer = new ResumablePeer(link, {
      kept: new ResumeState(request, link.credential),
      clock,
      log: getLog("DBANKDW", name),
      onGranted: () => this.#sessions.set(name, inbound),
      onEnded: () => this.#sessions.get(name) === inbound && this.#sessions.delete(name),
    });
    inbound.handler = admit(inbound, hello);
    return inbound.handler && inbound.linkHandler;
  }
}

/** A handler for a link that is admitted only when `wait` is over. */
function admitAfter(
  wait: Promise<unknown>,
  link: InboundPeer,
  admit: () => PeerHandler | undefined,
): PeerHandler {
  const early: Received[] = [];
  let handler: PeerHandler | undefined;
  let open = true;
  const dismiss = (): void => {
    open = false;
    link.dismiss();
  };
  wait.then(() => {
    if (!open) return;
    handler = admit();
    if (!handler) dismiss();
    for (const received of early.splice(0)) handler?.onReceive(received);
  });
  return {
    onReceive(received): void {
      if (handler) handler.onReceive(received);
      else if (early.push(received) > MAX_EARLY_MESSAGES) dismiss();
    },
    onClose(reason, cause): void {
      open = false;
      handler?.onClose(reason, cause);
    },
  };
}
