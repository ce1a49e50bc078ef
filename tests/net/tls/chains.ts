// Chains of certificates, good and bad, written byte by byte so that they can break any rule.

import { generateKeyPairSync, randomBytes, sign } from "node:crypto";

const hex = (text) => Buffer.from(text, "hex");

function der(tag: number, ...parts) {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128
    ? [length]
    : length < 256
    ? [0x81, length]
    : [0x82, length >> 8, length];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (bytes) => der(6, hex(bytes));
const TRUE = hex("0101ff");
const commonName = (text) =>
  sequence(der(0x31, sequence(oid("550403"), der(12, Buffer.from(text)))));
const time = (year) => der(0x17, Buffer.from(`${year % 100}0101000000Z`.padStart(13, "0")));
const extension = (id, value, critical = true) =>
  sequence(oid(id), ...critical ? [TRUE] : [], der(4, value));
const dnsName = (name) => der(0x82, Buffer.from(name));
const names = (...list) => extension("551d11", sequence(...list.map(dnsName)), false);
const authority = (...pathLength) =>
  extension("551d13", sequence(TRUE, ...pathLength.map((n) => der(2, Buffer.of(n)))));
const keyUsage = (bits) => extension("551d0f", der(3, hex(bits)));
const purposes = (...last) =>
  extension("551d25", sequence(...last.map((n) => oid(`2b060105050703${n}`))), false);
const constraint = (tag, name) => extension("551d1e", sequence(der(tag, sequence(dnsName(name)))));

const KEY_TYPES = {
  p256: ["ec", { namedCurve: "P-256" }],
  p384: ["ec", { namedCurve: "P-384" }],
  p521: ["ec", { namedCurve: "P-521" }],
  ed25519: ["ed25519", {}],
  rsa1024: ["rsa", { modulusLength: 1024 }],
  rsa2048: ["rsa", { modulusLength: 2048 }],
};
const ALGORITHMS = {
  "ec sha256": sequence(oid("2a8648ce3d040302")),
  "ec sha512": sequence(oid("2a8648ce3d040304")),
  "ec sha1": sequence(oid("2a8648ce3d0401")),
  "rsa sha256": sequence(oid("2a864886f70d01010b"), hex("0500")),
  "rsa sha1": sequence(oid("2a864886f70d010105"), hex("0500")),
};

export const newKey = (type = "p256") => ({ type, ...generateKeyPairSync(...KEY_TYPES[type]) });

/** Signs a certificate as `plan` describes it. Without an issuer it is a root. */
function certify(plan, issuer?) {
  const { name, version = 3, years = [2001, 2049], encode = (x) => x } = plan;
  const key = newKey(plan.keyType);
  const signer = plan.signer ?? issuer?.key ?? key;
  const hash = signer.type === "p521" ? "sha512" : plan.hash ?? "sha256";
  const isEdwards = signer.type === "ed25519";
  const algorithm = isEdwards
    ? sequence(oid("2b6570"))
    : ALGORITHMS[`${KEY_TYPES[signer.type][0]} ${hash}`];
  const extensions = Object.values(plan.extensions).filter(Boolean);
  const body = sequence(
    ...version > 1 ? [der(0xa0, der(2, Buffer.of(version - 1)))] : [],
    der(2, Buffer.of(0x40), randomBytes(15)),
    algorithm,
    commonName(issuer?.name ?? name),
    sequence(...years.map(time)),
    commonName(name),
    key.publicKey.export({ type: "spki", format: "der" }),
    ...extensions.length > 0 ? [der(0xa3, sequence(...extensions))] : [],
  );
  const signature = sign(isEdwards ? null : hash, body, signer.privateKey);
  return { name, key, bytes: encode(sequence(body, algorithm, der(3, Buffer.of(0), signature))) };
}

const issuerPlan = (name) => ({ name, extensions: { ca: authority(), usage: keyUsage("0204") } });

/** The roots that every side trusts. */
export const ROOTS = {
  p256: certify(issuerPlan("root p256")),
  p521: certify({ ...issuerPlan("root p521"), keyType: "p521" }),
  rsa: certify({ ...issuerPlan("root rsa"), keyType: "rsa2048" }),
  expired: certify({ ...issuerPlan("root expired"), years: [2001, 2002] }),
  noIssuers: certify({ name: "root without issuers", extensions: { ca: authority(0) } }),
};

/** The plan of the issuer right above the holder, which is added if there is none. */
const issuerOf = (plan) => plan.issuers[0] ??= issuerPlan("issuer 0");
const withIssuers = (plan, count) => {
  for (let i = 0; i < count; i++) plan.issuers[i] ??= issuerPlan(`issuer ${i}`);
  return plan.issuers;
};

/** Changes to a plan that leave it good, each by itself. */
export const HARMLESS = {
  "genuine": () => {},
  "P-521 root": (plan) => plan.root = ROOTS.p521,
  "RSA root": (plan) => plan.root = ROOTS.rsa,
  "P-384 holder": (plan) => plan.holder.keyType = "p384",
  "P-521 holder": (plan) => plan.holder.keyType = "p521",
  "Ed25519 issuer": (plan) => issuerOf(plan).keyType = "ed25519",
  "four issuers": (plan) => withIssuers(plan, 4),
  "issuers in reverse": (plan) => {
    withIssuers(plan, 2);
    plan.arrange = ([holder, ...issuers]) => [holder, ...issuers.reverse()];
  },
  "fitting name constraint": (plan) =>
    issuerOf(plan).extensions.names = constraint(0xa0, "remsim.internal"),
};

/** Changes that may get it refused. */
export const SUSPECT = {
  "wrong key": (plan) => plan.wrongKey = true,
  "a byte appended": (plan) => plan.holder.encode = (bytes) => Buffer.concat([bytes, hex("00")]),
  "a long length": (plan) =>
    plan.holder.encode = (bytes) => Buffer.concat([hex("308300"), bytes.subarray(2)]),
  "an indefinite length": (plan) =>
    plan.holder.encode = (bytes) => Buffer.concat([hex("3080"), bytes.subarray(4), hex("0000")]),
  "cut short": (plan) => plan.holder.encode = (bytes) => bytes.subarray(0, -1),
  "version 1 with extensions": (plan) => plan.holder.version = 1,
  "version 2": (plan) => plan.holder.version = 2,
  "version 1 issuer": (plan) => Object.assign(issuerOf(plan), { version: 1, extensions: {} }),
  "forged signature": (plan) => plan.holder.signer = newKey(),
  "forged issuer": (plan) => issuerOf(plan).signer = newKey(),
  "SHA-1": (plan) => plan.holder.hash = "sha1",
  "short RSA issuer": (plan) => issuerOf(plan).keyType = "rsa1024",
  "expired": (plan) => plan.holder.years = [2001, 2002],
  "not valid yet": (plan) => plan.holder.years = [2048, 2049],
  "expired issuer": (plan) => issuerOf(plan).years = [2001, 2002],
  "expired root": (plan) => plan.root = ROOTS.expired,
  "for e-mail only": (plan) => plan.holder.extensions.purposes = purposes("04"),
  "issuer for e-mail only": (plan) => issuerOf(plan).extensions.purposes = purposes("04"),
  "key only for revocation lists": (plan) => plan.holder.extensions.usage = keyUsage("0102"),
  "unknown critical extension": (plan) => plan.holder.extensions.odd = extension("2a0304", TRUE),
  "names twice": (plan) => plan.holder.extensions.twice = plan.holder.extensions.names,
  "a zero in the name": (plan) => plan.holder.extensions.names = names(`${plan.dnsName}\0.example`),
  "another name": (plan) => plan.holder.extensions.names = names("bank-9.remsim.internal"),
  "outside the permitted names": (plan) =>
    issuerOf(plan).extensions.names = constraint(0xa0, "example.org"),
  "among the excluded names": (plan) =>
    issuerOf(plan).extensions.names = constraint(0xa1, "remsim.internal"),
  "beyond an issuer's path length": (plan) => withIssuers(plan, 2)[1].extensions.ca = authority(0),
  "beyond the root's path length": (plan) =>
    issuerOf(Object.assign(plan, { root: ROOTS.noIssuers })),
  "issuer that may not sign": (plan) => issuerOf(plan).extensions.usage = keyUsage("0780"),
  "issuer that is no authority": (plan) => issuerOf(plan).extensions.ca = undefined,
  "issuer left out": (plan) => {
    issuerOf(plan);
    plan.arrange = ([holder]) => [holder];
  },
  "holder last": (plan) => {
    issuerOf(plan);
    plan.arrange = (list) => list.reverse();
  },
  "no certificate": (plan) => plan.arrange = () => [],
};

/** What a peer called `name` shows after these `changes`, and the key that it signs with. */
export function makeChain(name: string, changes: string[]) {
  const dnsName = `${name}.remsim.internal`;
  const holder = { name: "holder", extensions: { names: names(dnsName) } };
  const plan = { dnsName, holder, issuers: [], root: ROOTS.p256, arrange: (list) => list };
  for (const change of changes) (HARMLESS[change] ?? SUSPECT[change])(plan);
  const chain = [plan.root];
  for (const each of [holder, ...plan.issuers].reverse()) chain.unshift(certify(each, chain[0]));
  const key = plan.wrongKey ? newKey(chain[0].key.type) : chain[0].key;
  return { certificates: plan.arrange(chain.slice(0, -1).map(({ bytes }) => bytes)), key };
}

const toPem = (bytes) =>
  `-----BEGIN CERTIFICATE-----\n${bytes.toString("base64").replace(/.{1,64}/g, "$&\n")}` +
  "-----END CERTIFICATE-----\n";

export const ROOTS_PEM = Object.values(ROOTS).map(({ bytes }) => toPem(bytes)).join("");

/** An identity file for `name` that trusts all the roots. */
export function identityPem(name: string, changes: string[] = []) {
  const { certificates, key } = makeChain(name, changes);
  const keyPem = key.privateKey.export({ type: "pkcs8", format: "pem" });
  return keyPem + certificates.map(toPem).join("") + ROOTS_PEM;
}
