// The card's identity, secrets and files: ETSI TS 102 221 clause 13, and clause 4 of 3GPP TS 31.102
// and TS 31.103.
import { ISD_R_AID } from "../iso7816/euicc.ts";
import { luhnDigit } from "../text/luhn.ts";
import { concat, padded, tlv } from "./bytes.ts";
import type { Keys } from "./milenage.ts";

const hex = (text: string): Uint8Array => Uint8Array.fromHex(text);
const ascii = (text: string): Uint8Array => new TextEncoder().encode(text);

/** T=0 at the default speed, voltage classes A to C, four logical channels. */
export const ATR: Uint8Array = hex("3b87801fc78031e073f6211b31");
/** The USIM application's identifier. */
export const USIM_AID: Uint8Array = hex("a0000000871002ffffffff8907090000");
/** The ISIM application's identifier. */
export const ISIM_AID: Uint8Array = hex("a0000000871004ffffffff8907090000");
/** K and OPc of 3GPP TS 35.208 test set 1. */
export const KEYS: Keys = {
  k: hex("465b5ce8b199b49faa5f0a2ee238a6bc"),
  opc: hex("cd63cb71954a9f4e48a5994e37a02baf"),
};
/** The codes of a new card. */
export const CODES = {
  pin: "1234",
  puk: "12345678",
  pin2: "5678",
  puk2: "87654321",
  isimPin2: "8765",
  adm: "88888888",
} as const;
/** Key references, TS 102 221 clause 9.5.1. The ISIM's own PIN2 is 81 too in a command. */
export const KEY = { pin: 0x01, pin2: 0x81, adm: 0x0a, isimPin2: 0x181 } as const;

/** The path of the master file. */
export const MF = "3f00";
/** The path of the USIM's directory. */
export const ADF = "3f00/7fff";
/** The paths of the ISIM's and the ISD-R's directories, which no file id of their own reaches. */
export const ADF_ISIM = "3f00/isim", ISD_R = "3f00/isdr";
/** The identifier of each application by its directory, in the order in which SELECT finds them. */
export const APPLICATIONS: ReadonlyMap<string, Uint8Array> = new Map([
  [ADF, USIM_AID],
  [ADF_ISIM, ISIM_AID],
  [ISD_R, ISD_R_AID],
]);
/** The path of the directory that the GSM class reads. */
export const DF_GSM = "3f00/7f20";
/** The paths of all directories. */
export const DIRECTORIES: readonly string[] = [
  MF,
  `${MF}/7f10`,
  DF_GSM,
  `${ADF}/5f3b`,
  ...APPLICATIONS.keys(),
];

/** Who may do something: anyone, nobody, or whoever has verified a key. */
export type Access = "always" | "never" | "pin" | "pin2" | "adm";
/** Who may read and who may update. A rule's record number in EF.ARR is its index plus one. */
export const RULES = [
  ["never", "never"],
  ["always", "never"],
  ["always", "pin"],
  ["always", "adm"],
  ["pin", "pin"],
  ["pin", "pin2"],
  ["pin", "adm"],
] as const satisfies [Access, Access][];

/** The fixed properties of an elementary file. */
export interface Ef {
  path: string;
  rule: readonly [read: Access, update: Access];
  /** The short file identifier; 0 for none. */
  sfi: number;
  structure: "transparent" | "linear" | "cyclic";
  /** 0 in a transparent file. */
  recordLength: number;
  initial: Uint8Array;
}

/** The ICCID of card `index`: 89, the test network, a serial number and the Luhn digit. */
export function iccidOf(index: number): string {
  const digits = `8900101${String(index + 1).padStart(11, "0")}`;
  return `${digits}${luhnDigit(digits)}`;
}

/** The IMSI of card `index`, in the test network 001/01. */
export function imsiOf(index: number): string {
  return `00101${String(index + 1).padStart(10, "0")}`;
}

/** The EID of card `index`: 30 digits, and two that make it 1 modulo 97 (GSMA SGP.29). */
export function eidOf(index: number): string {
  const digits = `89001001${String(index + 1).padStart(22, "0")}`;
  return `${digits}${String(98n - BigInt(`${digits}00`) % 97n).padStart(2, "0")}`;
}

/** The index that gives the ICCID and IMSI of the second profile on card `index`. */
export function secondProfileOf(index: number): number {
  return index + 1_000_000_000;
}

/** What every card shows while it runs no profile. */
export const PLACEHOLDER_ICCID: string = iccidOf(-1);

const swapped = (digits: string): Uint8Array => hex(digits.replace(/(.)(.)/g, "$2$1"));

/** An ICCID of 19 digits as EF.ICCID holds it. */
export function encodeIccid(iccid: string): Uint8Array {
  return swapped(`${iccid}f`);
}

/** The files that differ from profile to profile, by path. Null stands for no profile. */
export function identityFiles(index: number | null): Record<string, Uint8Array> {
  if (index === null) return { [`${MF}/2fe2`]: encodeIccid(PLACEHOLDER_ICCID) };
  const user = `${imsiOf(index)}@${IMS_DOMAIN}`;
  // The nibble 9 says: an IMSI with an odd number of digits.
  const imsi = concat([8], swapped(`9${imsiOf(index)}`));
  return {
    [`${MF}/2fe2`]: encodeIccid(iccidOf(index)),
    [`${ADF_ISIM}/6f02`]: padded(tlv(0x80, ascii(user)), 64),
    [`${ADF_ISIM}/6f04`]: padded(tlv(0x80, ascii(`sip:${user}`)), 128),
    // Both files hold the same bytes, so an update of one shows in the other.
    [`${ADF}/6f07`]: imsi,
    [`${DF_GSM}/6f07`]: imsi,
  };
}

/** An access rule in the expanded format of TS 102 221 clause 9.2.5. */
function arrRecord(rule: Ef["rule"]): Uint8Array {
  const condition = (access: Access): Uint8Array => {
    if (access === "always") return tlv(0x90);
    if (access === "never") return tlv(0x97);
    return tlv(0xa4, tlv(0x83, [KEY[access]]), tlv(0x95, [0x08]));
  };
  return concat(tlv(0x80, [0x01]), condition(rule[0]), tlv(0x80, [0x02]), condition(rule[1]));
}

function binary(path: string, sfi: number, rule: Ef["rule"], start: string, size: number): Ef {
  const initial = padded(hex(start), size);
  return { path, sfi, rule, structure: "transparent", recordLength: 0, initial };
}

function linear(
  path: string,
  sfi: number,
  rule: Ef["rule"],
  recordLength: number,
  records: Uint8Array[],
): Ef {
  const initial = concat(...records.map((record) => padded(record, recordLength)));
  return { path, sfi, rule, structure: "linear", recordLength, initial };
}

const times = (count: number, start = ""): Uint8Array[] => Array(count).fill(hex(start));
const [, FIXED, PUBLIC_USER, PUBLIC, USER, USER_PIN2, OPERATOR] = RULES;
const PLMN = "00f110";
const IMS_DOMAIN = "ims.mnc001.mcc001.3gppnetwork.org";
const dirEntry = (aid: Uint8Array, label: string): Uint8Array =>
  tlv(0x61, tlv(0x4f, aid), tlv(0x50, ascii(label)));

/** Every elementary file. */
export const FILES: readonly Ef[] = [
  linear(`${MF}/2f00`, 0x1e, PUBLIC, 38, [dirEntry(USIM_AID, "USIM"), dirEntry(ISIM_AID, "ISIM")]), // DIR
  binary(`${MF}/2f05`, 0x05, PUBLIC_USER, "656e", 10), // PL
  linear(`${MF}/2f06`, 0x06, FIXED, 22, RULES.map(arrRecord)), // ARR
  binary(`${MF}/2f08`, 0x08, PUBLIC, "3c05000000", 5), // UMPC
  binary(`${MF}/2fe2`, 0x02, FIXED, "", 10), // ICCID
  linear(`${MF}/7f10/6f06`, 0, FIXED, 22, RULES.map(arrRecord)), // ARR
  linear(`${MF}/7f10/6f3a`, 0, USER, 28, times(10)), // ADN
  linear(`${MF}/7f10/6f40`, 0, USER, 28, times(2)), // MSISDN
  linear(`${MF}/7f10/6f42`, 0, USER, 40, times(1)), // SMSP
  binary(`${DF_GSM}/6f05`, 0, PUBLIC_USER, "01", 4), // LP
  linear(`${DF_GSM}/6f06`, 0, FIXED, 22, RULES.map(arrRecord)), // ARR
  binary(`${DF_GSM}/6f07`, 0, OPERATOR, "", 9), // IMSI
  binary(`${DF_GSM}/6f20`, 0, USER, "ffffffffffffffff07", 9), // Kc
  binary(`${DF_GSM}/6f30`, 0, USER, "", 24), // PLMNsel
  binary(`${DF_GSM}/6f31`, 0, OPERATOR, "05", 1), // HPPLMN
  // SST: services 1, 2, 7, 9, 12 and 17.
  binary(`${DF_GSM}/6f38`, 0, OPERATOR, "0f30c30003", 5),
  binary(`${DF_GSM}/6f46`, 0, PUBLIC, `00${ascii("Test SIM").toHex()}`, 17), // SPN
  binary(`${DF_GSM}/6f74`, 0, USER, "", 16), // BCCH
  binary(`${DF_GSM}/6f78`, 0, OPERATOR, "0001", 2), // ACC
  binary(`${DF_GSM}/6f7b`, 0, USER, "", 12), // FPLMN
  binary(`${DF_GSM}/6f7e`, 0, USER, `ffffffff${PLMN}0000ff01`, 11), // LOCI
  binary(`${DF_GSM}/6fad`, 0, PUBLIC, "00000002", 4), // AD
  binary(`${DF_GSM}/6fae`, 0, PUBLIC, "02", 1), // Phase
  binary(`${ADF}/6f05`, 0x02, PUBLIC_USER, "656e", 10), // LI
  linear(`${ADF}/6f06`, 0x17, FIXED, 22, RULES.map(arrRecord)), // ARR
  binary(`${ADF}/6f07`, 0x07, OPERATOR, "", 9), // IMSI
  binary(`${ADF}/6f08`, 0x08, USER, "07", 33), // Keys
  binary(`${ADF}/6f09`, 0x09, USER, "07", 33), // KeysPS
  binary(`${ADF}/6f31`, 0x12, OPERATOR, "05", 1), // HPPLMN
  binary(`${ADF}/6f37`, 0, USER_PIN2, "000000", 3), // ACMmax
  // UST: services 10, 12, 19, 20, 21, 27, 33, 38 and 85.
  binary(`${ADF}/6f38`, 0x04, OPERATOR, "000a1c0421000000000010", 11),
  { ...linear(`${ADF}/6f39`, 0x1c, USER, 3, times(3, "000000")), structure: "cyclic" }, // ACM
  linear(`${ADF}/6f3c`, 0, USER, 176, times(5, "00")), // SMS
  linear(`${ADF}/6f40`, 0, USER, 28, times(2)), // MSISDN
  linear(`${ADF}/6f42`, 0, USER, 40, times(1)), // SMSP
  binary(`${ADF}/6f43`, 0, USER, "", 2), // SMSS
  binary(`${ADF}/6f46`, 0, PUBLIC, `00${ascii("Test SIM").toHex()}`, 17), // SPN
  binary(`${ADF}/6f56`, 0x05, USER_PIN2, "00", 1), // EST
  binary(`${ADF}/6f5b`, 0x0f, USER, "f00000f00000", 6), // START-HFN
  binary(`${ADF}/6f5c`, 0x10, OPERATOR, "", 3), // THRESHOLD
  binary(`${ADF}/6f60`, 0x0a, USER, "ffffff0000".repeat(8), 40), // PLMNwAcT
  binary(`${ADF}/6f73`, 0x0c, USER, `ffffffffffffff${PLMN}0000ff01`, 14), // PSLOCI
  binary(`${ADF}/6f78`, 0x06, OPERATOR, "0001", 2), // ACC
  binary(`${ADF}/6f7b`, 0x0d, USER, "", 12), // FPLMN
  binary(`${ADF}/6f7e`, 0x0b, USER, `ffffffff${PLMN}0000ff01`, 11), // LOCI
  binary(`${ADF}/6fad`, 0x03, PUBLIC, "00000002", 4), // AD
  linear(`${ADF}/6fb7`, 0x01, PUBLIC, 4, [hex("11f2ff00"), hex("19f1ff00")]), // ECC
  binary(`${ADF}/6fc4`, 0, USER, "", 64), // NETPAR
  binary(`${ADF}/6fe3`, 0x1e, USER, `${"ff".repeat(12)}${PLMN}000001`, 18), // EPSLOCI
  linear(`${ADF}/6fe4`, 0x18, USER, 54, times(1)), // EPSNSC
  binary(`${ADF}/5f3b/4f20`, 0x01, USER, "ffffffffffffffff07", 9), // Kc
  binary(`${ADF}/5f3b/4f52`, 0x02, USER, "ffffffffffffffff07", 9), // KcGPRS
  binary(`${ADF_ISIM}/6f02`, 0x02, OPERATOR, "", 64), // IMPI
  binary(`${ADF_ISIM}/6f03`, 0x05, OPERATOR, tlv(0x80, ascii(IMS_DOMAIN)).toHex(), 48), // DOMAIN
  linear(`${ADF_ISIM}/6f04`, 0x04, OPERATOR, 64, times(2)), // IMPU
  linear(`${ADF_ISIM}/6f06`, 0x06, FIXED, 22, RULES.map(arrRecord)), // ARR
  binary(`${ADF_ISIM}/6f07`, 0x07, OPERATOR, "0100", 2), // IST: service 1.
  linear(`${ADF_ISIM}/6f09`, 0, OPERATOR, 48, [tlv(0x80, [0], ascii(`pcscf.${IMS_DOMAIN}`))]), // P-CSCF
  binary(`${ADF_ISIM}/6fad`, 0x03, PUBLIC, "000000", 3), // AD
];

/** The elementary file at `path`, if there is one. */
export function efAt(path: string | null): Ef | undefined {
  return FILES.find((file) => file.path === path);
}

/** The directory of the application that `path` lies in, if any. */
export function applicationOf(path: string): string | undefined {
  return APPLICATIONS.keys().find((directory) => path.startsWith(directory));
}

/** The two bytes that name the file at `path`; an application's directory is 7FFF. */
export function fileIdOf(path: string): Uint8Array {
  return hex((APPLICATIONS.has(path) ? ADF : path).slice(-4));
}

/** The directory that holds `path`; the MF's is the empty string. */
export function parentOf(path: string): string {
  return path.slice(0, -"/0000".length);
}
