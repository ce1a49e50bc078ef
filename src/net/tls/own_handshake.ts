// Whether peers will accept an identity. OpenSSL loads some that it refuses in a handshake: one for
// e-mail only, on a curve that TLS 1.3 lacks, or with too long a chain. So we shake hands with ourselves.

import type { TlsContext } from "../../../ffi/openssl/context.ts";
import { TlsSession } from "../../../ffi/openssl/session.ts";
import { errorText } from "../../text/error_text.ts";
import { verdictOf } from "./failures.ts";

/** The parts that a program plays in its handshakes. */
export interface Roles {
  dials: boolean;
  listens: boolean;
}

/**
 * Why OpenSSL refuses the certificate of `context` in one of `roles`, or undefined if it does not.
 * Dates are left out: our clock may be unset.
 */
export function whyRefused(context: TlsContext, roles: Roles): string | undefined {
  const dialler = new TlsSession(context, { listens: false });
  const listener = new TlsSession(context, { listens: true });
  const step = (session: TlsSession, peer: TlsSession): unknown => {
    try {
      session.handshake();
    } catch (error) {
      return verdictOf(error) === "outOfDate" ? undefined : error;
    } finally {
      const bytes = session.takeOutput();
      if (bytes.length > 0) peer.receive(bytes, bytes.length);
    }
  };
  // The hello, the listener's certificate, the dialler's verdict on that, and the listener's verdict.
  const [, ofKey, asListener, asDialler] = [
    step(dialler, listener),
    step(listener, dialler),
    step(dialler, listener),
    step(listener, dialler),
  ];
  for (const session of [dialler, listener]) session.free();
  const error = ofKey || (roles.listens && asListener) || (roles.dials && asDialler);
  return error ? errorText(error) : undefined;
}
