// An SSL_CTX: whom we trust, who we are, and the rules for every handshake.
import { SSL } from "./abi.ts";
import { type CertificateFields, readFields } from "./certificate.ts";
import { check, loadOpenSsl, OpenSslError, stackItems, verifyError } from "./library.ts";

/** The most certificates that may stand between a holder's and the authority's. */
export const MAX_INTERMEDIATES = 4;
/** The most bytes of certificates that a peer may send. */
const MAX_CHAIN_BYTES = 64 * 1024;
/** 112 bits: no SHA-1, and no RSA key under 2,048 bits. */
const SECURITY_LEVEL = 2;

/** Keys and certificates are in DER. */
export interface ContextOptions {
  /** The only certificates at which a chain may end. They need not be self-signed. */
  authorities: Uint8Array[];
  /** `certificates` begins with ours. The rest, in any order, link it to one of the authorities. */
  own?: { key: Uint8Array; certificates: Uint8Array[] };
  /** Only TLS 1.3 is allowed by default. */
  allowsTls12?: boolean;
}

/** A certificate of our own chain, and its index in `own.certificates`. */
export type OwnCertificate = CertificateFields & { index: number };

/** A session holds a reference of its own, so it may outlive its context. */
const unreachable = new FinalizationRegistry<Deno.PointerValue>((pointer) =>
  loadOpenSsl().SSL_CTX_free(pointer)
);

export class TlsContext {
  /** For TlsSession. */
  readonly pointer: Deno.PointerValue;
  /** From our certificate up to its authority's, as OpenSSL has linked them. */
  readonly ownChain: OwnCertificate[];

  /** Throws an OpenSslError if a key or certificate is unfit, or our chain is broken. */
  constructor({ authorities, own, allowsTls12 }: ContextOptions) {
    const ssl = loadOpenSsl();
    ssl.ERR_clear_error();
    const context = this.pointer = check(ssl.SSL_CTX_new(ssl.TLS_method()));
    unreachable.register(this, context);
    const version = allowsTls12 ? SSL.TLS1_2_VERSION : SSL.TLS1_3_VERSION;
    check(this.#control(SSL.SSL_CTRL_SET_MIN_PROTO_VERSION, version));
    this.#control(SSL.SSL_CTRL_MODE, SSL.SSL_MODE_RELEASE_BUFFERS | SSL.SSL_MODE_NO_AUTO_CHAIN);
    this.#control(SSL.SSL_CTRL_SET_MAX_CERT_LIST, MAX_CHAIN_BYTES);
    ssl.SSL_CTX_set_security_level(context, SECURITY_LEVEL);
    ssl.SSL_CTX_set_verify_depth(context, MAX_INTERMEDIATES);
    // No session is ever resumed, since a resumed handshake verifies no certificate.
    this.#control(SSL.SSL_CTRL_SET_SESS_CACHE_MODE, SSL.SSL_SESS_CACHE_OFF);
    ssl.SSL_CTX_set_options(context, BigInt(SSL.SSL_OP_NO_TICKET | SSL.SSL_OP_NO_RENEGOTIATION));
    check(ssl.SSL_CTX_set_num_tickets(context, 0n));

    using owned = new DisposableStack();
    const parse = (der: Uint8Array): Deno.PointerValue =>
      owned.adopt(decode(der, ssl.d2i_X509_bio), ssl.X509_free);
    const store = ssl.SSL_CTX_get_cert_store(context);
    check(ssl.X509_STORE_set_flags(store, BigInt(SSL.X509_V_FLAG_PARTIAL_CHAIN)));
    for (const authority of authorities) check(ssl.X509_STORE_add_cert(store, parse(authority)));
    this.ownChain = own ? this.#useChain(own.certificates.map(parse)) : [];
    if (!own) return;
    const key = owned.adopt(decode(own.key, ssl.d2i_PrivateKey_bio), ssl.EVP_PKEY_free);
    check(ssl.SSL_CTX_use_PrivateKey(context, key));
  }

  /** Has OpenSSL link our certificates. Their dates are left to the peer: our clock may be unset. */
  #useChain(certificates: Deno.PointerValue[]): OwnCertificate[] {
    const ssl = loadOpenSsl();
    using owned = new DisposableStack();
    const candidates = owned.adopt(check(ssl.OPENSSL_sk_new_null()), ssl.OPENSSL_sk_free);
    for (const certificate of certificates) check(ssl.OPENSSL_sk_push(candidates, certificate));
    const store = ssl.SSL_CTX_get_cert_store(this.pointer);
    const link = (flags: number): Deno.PointerValue[] | OpenSslError => {
      const verifier = owned.adopt(check(ssl.X509_STORE_CTX_new()), ssl.X509_STORE_CTX_free);
      check(ssl.X509_STORE_CTX_init(verifier, store, certificates[0], candidates));
      ssl.X509_STORE_CTX_set_flags(verifier, BigInt(flags));
      return ssl.X509_verify_cert(verifier) === 1
        ? stackItems(ssl.X509_STORE_CTX_get0_chain(verifier))
        : verifyError(ssl.X509_STORE_CTX_get_error(verifier));
    };
    // Only with the dates does OpenSSL prefer an authority's renewed certificate to its expired one.
    let chain = link(0);
    if (chain instanceof OpenSslError) chain = link(SSL.X509_V_FLAG_NO_CHECK_TIME);
    if (chain instanceof OpenSslError) throw chain;
    return chain.map((certificate, depth) => {
      const fields = readFields(certificate);
      if (depth === 0) check(ssl.SSL_CTX_use_certificate(this.pointer, certificate));
      else if (!fields.isSelfSigned) check(this.#control(SSL.SSL_CTRL_CHAIN_CERT, 1, certificate));
      const index = certificates.findIndex((each) => ssl.X509_cmp(each, certificate) === 0);
      return { ...fields, index };
    });
  }

  #control(command: number, value: number, pointer: Deno.PointerValue = null): bigint {
    return loadOpenSsl().SSL_CTX_ctrl(this.pointer, command, BigInt(value), pointer);
  }
}

/** Whether a certificate in DER is a root's. Throws an OpenSslError if it is no certificate. */
export function isRoot(der: Uint8Array): boolean {
  const ssl = loadOpenSsl();
  using owned = new DisposableStack();
  return readFields(owned.adopt(decode(der, ssl.d2i_X509_bio), ssl.X509_free)).isSelfSigned;
}

/** Parses `der` with one of the `d2i_…_bio` functions. The caller frees the result. */
function decode(
  der: Uint8Array,
  d2i: (bio: Deno.PointerValue, reuse: null) => Deno.PointerValue,
): Deno.PointerValue {
  const ssl = loadOpenSsl();
  const bio = check(ssl.BIO_new(ssl.BIO_s_mem()));
  try {
    check(ssl.BIO_write(bio, der, der.length));
    return check(d2i(bio, null));
  } finally {
    ssl.BIO_free(bio);
  }
}
