// One TLS connection in OpenSSL. It does no I/O: the caller carries the encrypted bytes both ways.
import { SSL } from "./abi.ts";
import { type CertificateFields, isForHost, readFields } from "./certificate.ts";
import type { TlsContext } from "./context.ts";
import {
  check,
  loadOpenSsl,
  OpenSslError,
  readString,
  stackItems,
  takeError,
  toCString,
  verifyError,
} from "./library.ts";

/** The side that listens demands a certificate. The side that dials may name whom it wants. */
export type Role = { listens: true } | { listens: false; serverName?: string };

/** A card's command or answer fits, so that sending one allocates no buffer. */
const USUAL_OUTPUT_BYTES = 512;

/** V8 keeps a short array in its own heap, and allocates to show it to C. Copying it here is quicker. */
const shortInput = new Uint8Array(USUAL_OUTPUT_BYTES);

/** The session whose handshake OpenSSL is working on. */
let handshaking: TlsSession | undefined;
let onVerify: Deno.PointerValue = null;

/** OpenSSL forgets a certificate that it refuses. This notes its names, and keeps the verdict. */
function verifyCallback(): Deno.PointerValue {
  return onVerify ??= new Deno.UnsafeCallback(
    { parameters: ["i32", "pointer"], result: "i32" },
    (verdict, verifier) => {
      const shown = loadOpenSsl().X509_STORE_CTX_get0_cert(verifier);
      if (handshaking && shown) handshaking.claimedDnsNames ??= readFields(shown).dnsNames;
      return verdict;
    },
  ).pointer;
}

/** Its methods throw an OpenSslError when TLS fails. It holds memory until `free()`. */
export class TlsSession {
  /** The names in the certificate that the peer has shown, good or bad. Only for messages. */
  claimedDnsNames: string[] | undefined;
  /** Whether the peer has announced the end with a close_notify. */
  isClosedByPeer = false;
  readonly #ssl = loadOpenSsl();
  readonly #input: Deno.PointerValue;
  readonly #output: Deno.PointerValue;
  readonly #usualOutput = new Uint8Array(USUAL_OUTPUT_BYTES);
  #pointer: Deno.PointerValue;

  constructor(context: TlsContext, role: Role) {
    const ssl = this.#ssl;
    const session = this.#pointer = check(ssl.SSL_new(context.pointer));
    this.#input = check(ssl.BIO_new(ssl.BIO_s_mem()));
    this.#output = check(ssl.BIO_new(ssl.BIO_s_mem()));
    ssl.SSL_set_bio(session, this.#input, this.#output);
    if (role.listens) {
      const mode = SSL.SSL_VERIFY_PEER | SSL.SSL_VERIFY_FAIL_IF_NO_PEER_CERT;
      ssl.SSL_set_verify(session, mode, verifyCallback());
      ssl.SSL_set_accept_state(session);
      return;
    }
    // In this mode OpenSSL verifies as ever, but finishes the handshake before handshake() throws
    // its verdict. So a listener of another authority sees our certificate, and can say who we are.
    ssl.SSL_set_verify(session, SSL.SSL_VERIFY_NONE, verifyCallback());
    ssl.SSL_set_connect_state(session);
    if (role.serverName === undefined) return;
    const type = BigInt(SSL.TLSEXT_NAMETYPE_host_name);
    ssl.SSL_ctrl(session, SSL.SSL_CTRL_SET_TLSEXT_HOSTNAME, type, toCString(role.serverName));
  }

  /** The name that the dialling side asked for. */
  get serverName(): string | undefined {
    return readString(this.#ssl.SSL_get_servername(this.#open, SSL.TLSEXT_NAMETYPE_host_name));
  }

  /** Takes the first `length` of `bytes`, which came from the peer. */
  receive(bytes: Uint8Array, length: number): void {
    if (!this.#pointer) return;
    check(this.#ssl.BIO_write(this.#input, bytes, Math.min(length, bytes.length)));
  }

  /** Whether some of what the peer has sent is still to be decrypted. */
  get hasInput(): boolean {
    return this.#ssl.BIO_ctrl_pending(this.#input) > 0;
  }

  /**
   * The bytes that are to be sent to the peer. After a failure they are its alert. The next call may
   * overwrite them.
   */
  takeOutput(): Uint8Array {
    const ssl = this.#ssl, usual = this.#usualOutput;
    const length = this.#pointer ? ssl.BIO_read(this.#output, usual, usual.length) : 0;
    if (length < usual.length) return usual.subarray(0, Math.max(length, 0));
    const all = new Uint8Array(length + Number(ssl.BIO_ctrl_pending(this.#output)));
    all.set(usual);
    ssl.BIO_read(this.#output, all.subarray(length), all.length - length);
    return all;
  }

  /**
   * Goes on with the handshake; undefined while it needs more input. The result is the peer's chain,
   * from its own certificate up to the authority's, and only if OpenSSL has verified that in a full
   * handshake.
   */
  handshake(): CertificateFields[] | undefined {
    const ssl = this.#ssl, session = this.#open;
    ssl.ERR_clear_error();
    handshaking = this;
    const result = ssl.SSL_do_handshake(session);
    handshaking = undefined;
    if (result !== 1 && ssl.SSL_get_error(session, result) === SSL.SSL_ERROR_WANT_READ) return;
    const verdict = Number(ssl.SSL_get_verify_result(session));
    if (verdict !== SSL.X509_V_OK) throw verifyError(verdict);
    if (result !== 1) throw takeError();
    const chain = stackItems(ssl.SSL_get0_verified_chain(session));
    if (chain.length === 0 || ssl.SSL_session_reused(session)) {
      throw new OpenSslError("no certificate was verified");
    }
    return chain.map(readFields);
  }

  /** Keeps OpenSSL's two buffers of 17 kB between records, which saves 2 % of a round trip. */
  keepBuffers(): void {
    const mode = BigInt(SSL.SSL_MODE_RELEASE_BUFFERS);
    this.#ssl.SSL_ctrl(this.#open, SSL.SSL_CTRL_CLEAR_MODE, mode, null);
  }

  /** Whether the verified certificate is for this IP address or host name. */
  isPeerForHost(host: string, isIp: boolean): boolean {
    const [certificate] = stackItems(this.#ssl.SSL_get0_verified_chain(this.#open));
    return certificate !== undefined && isForHost(certificate, host, isIp);
  }

  /** Decrypts up to one record into `buffer`. 0 if more input is needed, or the peer has closed. */
  decrypt(buffer: Uint8Array): number {
    const ssl = this.#ssl, session = this.#open;
    ssl.ERR_clear_error();
    const length = ssl.SSL_read(session, buffer, buffer.length);
    if (length > 0) return length;
    const cause = ssl.SSL_get_error(session, length);
    if (cause === SSL.SSL_ERROR_ZERO_RETURN) this.isClosedByPeer = true;
    else if (cause !== SSL.SSL_ERROR_WANT_READ) throw takeError();
    return 0;
  }

  /** Adds all of `bytes`, which must not be empty, to the output. */
  encrypt(bytes: Uint8Array): void {
    const isShort = bytes.length <= shortInput.length;
    if (isShort) shortInput.set(bytes);
    check(this.#ssl.SSL_write(this.#open, isShort ? shortInput : bytes, bytes.length));
  }

  /** Adds a close_notify to the output. It must not follow a failure. */
  shutDown(): void {
    this.#ssl.SSL_shutdown(this.#open);
  }

  /** May be called more than once. Nothing can be sent or received afterwards. */
  free(): void {
    this.#ssl.SSL_free(this.#pointer);
    this.#pointer = null;
  }

  get #open(): Deno.PointerObject {
    if (!this.#pointer) throw new OpenSslError("the connection is closed");
    return this.#pointer;
  }
}
