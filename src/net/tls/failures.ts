import { SSL } from "../../../ffi/openssl/abi.ts";
import { errorText } from "../../text/error_text.ts";

const OUR_LIKELY_FAULT =
  "our certificate may be from another authority than its own, or out of date by its clock";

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
  wrongKey: "it does not have the private key of its certificate",
  wrongName: "wrong name",
  revoked: "its certificate is revoked",
  distrustsUs: `it does not accept our certificate; ${OUR_LIKELY_FAULT}`,
  findsUsUnfit: "it finds our certificate unfit for this use; --check says why",
  turnedAway: `it hung up right after the TLS handshake; ${OUR_LIKELY_FAULT}`,
  leftSilently: "it hung up right after the TLS handshake; if it refuses us, its log says why",
  revokedUs: "it says that our certificate is revoked",
  other: "TLS failed",
} as const;

export type TlsFailure = keyof typeof FAILURE_TEXT;

const OF_IDENTITY: TlsFailure[] = [
  "otherAuthority",
  "distrustsUs",
  "findsUsUnfit",
  "turnedAway",
  "revokedUs",
];

/** Whether a dial that failed so might succeed with another identity, which also says whom we trust. */
export function concernsIdentity(failure: TlsFailure | undefined): boolean {
  return failure !== undefined && OF_IDENTITY.includes(failure);
}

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

/** OpenSSL's verdicts on a chain. Any other is "unfit", and is quoted. */
const VERDICTS: Record<number, TlsFailure> = {
  [SSL.X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT]: "otherAuthority",
  [SSL.X509_V_ERR_CERT_SIGNATURE_FAILURE]: "otherAuthority",
  [SSL.X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT]: "otherAuthority",
  [SSL.X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN]: "otherAuthority",
  [SSL.X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY]: "otherAuthority",
  [SSL.X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE]: "otherAuthority",
  [SSL.X509_V_ERR_CERT_NOT_YET_VALID]: "outOfDate",
  [SSL.X509_V_ERR_CERT_HAS_EXPIRED]: "outOfDate",
};

/** The words of OpenSSL and of the system for other failures. The first match counts. */
const SIGNS: [RegExp, TlsFailure][] = [
  [/alert certificate revoked/, "revokedUs"],
  [/alert (unsupported certificate|certificate required)/, "findsUsUnfit"],
  [/alert (unknown ca|decrypt error|.*certificate)/, "distrustsUs"],
  [/unsupported protocol|alert protocol version/, "version"],
  [/wrong version number|packet length too long/, "plain"],
  [/peer did not return a certificate/, "noCertificate"],
  [/bad signature/, "wrongKey"],
  [/Connection reset|Broken pipe|ECONNRESET|EPIPE/, "closed"],
];

/** What OpenSSL's verdict on a chain means, if `error` is one. */
export function verdictOf(error: unknown): TlsFailure | undefined {
  const { verifyCode } = error as { verifyCode?: number };
  return verifyCode === undefined ? undefined : VERDICTS[verifyCode] ?? "unfit";
}

/** An error of OpenSSL or of the socket as one of ours. `names` are in the peer's certificate. */
export function explain(cause: unknown, names?: string[]): TlsError {
  if (cause instanceof TlsError) return cause;
  const verdict = verdictOf(cause), text = errorText(cause);
  const failure = verdict ?? SIGNS.find(([pattern]) => pattern.test(text))?.[1] ?? "other";
  const detail = failure === "other" || failure === "unfit" ? text : undefined;
  const claimedNames = verdict || failure === "wrongKey" ? names ?? [] : undefined;
  return new TlsError(failure, detail, { cause, claimedNames });
}
