import { errorText } from "../../text/error_text.ts";

const FAILURE_TEXT = {
  plain: "it does not speak TLS; check that it has an --identity",
  closed: "it closed the connection during the TLS handshake; check that it has an --identity",
  abandoned: "it closed the connection during the TLS handshake",
  slow: "it did not finish the TLS handshake in time",
  crowded: "too many TLS handshakes are unfinished, and this is the oldest",
  version: "it does not speak TLS 1.3",
  noCertificate: "it showed no certificate",
  otherAuthority: "its certificate is from another authority",
  outOfDate: "its certificate has expired or is not valid yet; check the clock",
  unfit: "its certificate is not made for this use",
  wrongName: "wrong name",
  distrustsUs: "it does not accept our certificate, which may be from another authority",
  turnedAway: "it hung up right after the TLS handshake; our certificate may be from another " +
    "authority than its own, or out of date by its clock",
  revokedUs: "it says that our certificate is revoked",
  other: "TLS failed",
} as const;

export type TlsFailure = keyof typeof FAILURE_TEXT;

/** Why there is no TLS link. The message speaks of the peer as "it". */
export class TlsError extends Error {
  override name = "TlsError";

  /** Set if we refused the peer's certificate: the names in it, which nothing has proved. */
  readonly claimedNames: string[] | undefined;

  constructor(
    readonly failure: TlsFailure,
    detail?: string,
    options?: ErrorOptions & { claimedNames?: string[] },
  ) {
    super(FAILURE_TEXT[failure] + (detail ? `: ${detail}` : ""), options);
    this.claimedNames = options?.claimedNames;
  }
}

/** What node:tls calls each failure, in an error's code or message. The first match counts. */
const SIGNS: [RegExp, TlsFailure][] = [
  [/ALERT_CERTIFICATE_REVOKED|alert: CertificateRevoked/, "revokedUs"],
  [/alert: (UnknownCA|DecryptError|\w*Certificate\w*)/, "distrustsUs"],
  [/PROTOCOL_VERSION|peer is incompatible|alert: ProtocolVersion/, "version"],
  [/WRONG_VERSION_NUMBER|corrupt message/, "plain"],
  [/PEER_DID_NOT_RETURN_A_CERTIFICATE/, "noCertificate"],
  [/CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/, "outOfDate"],
  [/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/, "otherAuthority"],
  [/ECONNRESET|Connection reset|Broken pipe/, "closed"],
];

/** An error of node:tls as one of ours. */
export function explain(cause: unknown): TlsError {
  if (cause instanceof TlsError) return cause;
  const signs = `${(cause as { code?: string }).code} ${errorText(cause)}`;
  const failure = SIGNS.find(([pattern]) => pattern.test(signs))?.[1];
  return new TlsError(failure ?? "other", failure ? undefined : errorText(cause), { cause });
}
