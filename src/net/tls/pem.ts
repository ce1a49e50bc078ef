import type { KeyObject, X509Certificate } from "node:crypto";
import { parseCertificate } from "./certificates.ts";

/** What a PEM file holds. */
export interface PemContents {
  keys: KeyObject[];
  certificates: X509Certificate[];
}

/**
 * Reads the private keys and certificates of a PEM text, in any order and with any text between
 * them. Throws if one is damaged; the message never quotes the text, which may be a key.
 */
export function parsePem(text: string): PemContents {
  const contents: PemContents = { keys: [], certificates: [] };
  for (
    const [, label, rest] of text.matchAll(
      /-----BEGIN ([A-Z\d ]{1,40})-----(.*?)(?=-----BEGIN |$)/gs,
    )
  ) {
    const isKey = label.endsWith("PRIVATE KEY");
    if (!isKey && label !== "CERTIFICATE") continue;
    if (label.startsWith("ENCRYPTED") || rest.includes("Proc-Type:")) {
      throw new Error('its key has a passphrase; remove that with "openssl pkey"');
    }
    const damaged = `a ${isKey ? "key" : "certificate"} in it is damaged or cut short`;
    const end = rest.indexOf(`-----END ${label}-----`);
    if (end < 0) throw new Error(damaged);
    const lines = rest.slice(0, end).replace(/\s/g, "").replace(/.{1,64}/g, "$&\n");
    const block = `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
    try {
      if (!isKey) contents.certificates.push(parseCertificate(block));
      else contents.keys.push(process.getBuiltinModule("node:crypto").createPrivateKey(block));
    } catch (cause) {
      throw new Error(damaged, { cause });
    }
  }
  return contents;
}

/** A private key with its certificate, and the other certificates of its file. */
export interface KeyPair {
  /** In PEM. */
  key: string;
  certificate: X509Certificate;
  others: X509Certificate[];
}

/** Reads a PEM text that must hold one private key and its certificate. */
export function parseKeyPair(text: string): KeyPair {
  const { keys, certificates } = parsePem(text);
  if (keys.length !== 1) {
    throw new Error(`it holds ${keys.length === 0 ? "no" : "more than one"} private key in PEM`);
  }
  const certificate = certificates.find((certificate) => isForKey(certificate, keys[0]));
  if (!certificate) throw new Error("it holds no certificate for its key");
  const key = String(keys[0].export({ type: "pkcs8", format: "pem" }));
  return { key, certificate, others: certificates.filter((other) => other !== certificate) };
}

function isForKey(certificate: X509Certificate, key: KeyObject): boolean {
  try {
    return certificate.checkPrivateKey(key);
  } catch {
    // Its public key is damaged, or of a type that Deno does not know.
    return false;
  }
}

/** Certificates as one PEM text. */
export function toPem(certificates: X509Certificate[]): string {
  return certificates.map((certificate) => `${certificate.toString().trim()}\n`).join("");
}
