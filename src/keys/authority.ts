// Makes keys and certificates, on P-256.

import "@abraham/reflection";
import * as x509 from "@peculiar/x509";
import { toDnsName } from "../net/tls/names.ts";
import { type KeyPair, toPem } from "../net/tls/pem.ts";
import { SERIAL_BYTES } from "./serial_list.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" } as const;
/** Hosts boot without a clock and are never visited. RFC 5280, 4.1.2.5, gives the end. */
const ALWAYS = { notBefore: new Date(0), notAfter: new Date("9999-12-31T23:59:59Z") } as const;

/** A new authority: its private key and its certificate, in PEM. */
export async function makeAuthority(): Promise<{ key: string; certificate: string }> {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const serialNumber = randomSerial();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    ...ALWAYS,
    serialNumber,
    name: `CN=osmo-remsim authority ${serialNumber.slice(-8)}`,
    keys,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return { key: await keyToPem(keys.privateKey), certificate: `${certificate.toString("pem")}\n` };
}

/** A new identity for `name`: its key, its certificate and the authority's, in PEM. */
export async function makeIdentity(
  authority: KeyPair,
  name: string,
): Promise<{ serial: string; pem: string }> {
  const authorityPem = toPem([authority.certificate]);
  const issuer = new x509.X509Certificate(authorityPem);
  const signingKey = await crypto.subtle
    .importKey("pkcs8", x509.PemConverter.decodeFirst(authority.key), ALGORITHM, false, ["sign"]);
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const serial = randomSerial();
  const { serverAuth, clientAuth } = x509.ExtendedKeyUsage;
  const certificate = await x509.X509CertificateGenerator.create({
    ...ALWAYS,
    serialNumber: serial,
    subject: `CN=${toDnsName(name)}`,
    issuer: issuer.subjectName,
    publicKey: keys.publicKey,
    signingKey,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([serverAuth, clientAuth]),
      new x509.SubjectAlternativeNameExtension([{ type: "dns", value: toDnsName(name) }]),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
    ],
  });
  const pem = `${await keyToPem(keys.privateKey)}${certificate.toString("pem")}\n${authorityPem}`;
  return { serial, pem };
}

/** The first byte is 40-7F, so that the number is positive and needs no padding. */
function randomSerial(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(SERIAL_BYTES));
  bytes[0] = 0x40 | bytes[0] & 0x3f;
  return bytes.toHex();
}

async function keyToPem(key: CryptoKey): Promise<string> {
  return `${
    x509.PemConverter.encode(await crypto.subtle.exportKey("pkcs8", key), "PRIVATE KEY")
  }\n`;
}
