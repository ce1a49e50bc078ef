// Reads the few fields that we need from a certificate that OpenSSL has parsed.
import { SSL } from "./abi.ts";
import { loadOpenSsl, stackItems, toCString } from "./library.ts";

export interface CertificateFields {
  /** Its subjectAltNames of type DNS. */
  dnsNames: string[];
  /** In hex. */
  serial: string;
  /** Whether it has CA:TRUE. */
  isAuthority: boolean;
  /** Whether it is a root. An authority's certificate for its next key names itself as issuer too. */
  isSelfSigned: boolean;
}

export function readFields(certificate: Deno.PointerValue): CertificateFields {
  const ssl = loadOpenSsl();
  const flags = ssl.X509_get_extension_flags(certificate);
  const names = ssl.X509_get_ext_d2i(certificate, SSL.NID_subject_alt_name, null, null);
  const type = new Int32Array(1);
  const dnsNames = stackItems(names).flatMap((name) => {
    const value = ssl.GENERAL_NAME_get0_value(name, type);
    return type[0] === SSL.GEN_DNS ? new TextDecoder("latin1").decode(stringBytes(value)) : [];
  });
  ssl.GENERAL_NAMES_free(names);
  return {
    dnsNames,
    serial: stringBytes(ssl.X509_get0_serialNumber(certificate)).toHex(),
    isAuthority: (flags & SSL.EXFLAG_CA) !== 0,
    isSelfSigned: (flags & SSL.EXFLAG_SS) !== 0,
  };
}

/** Whether a certificate is for this IP address or host name, by the rules of HTTPS. */
export function isForHost(certificate: Deno.PointerValue, host: string, isIp: boolean): boolean {
  const ssl = loadOpenSsl();
  const result = isIp
    ? ssl.X509_check_ip_asc(certificate, toCString(host), 0)
    : ssl.X509_check_host(certificate, toCString(host), 0n, 0, null);
  return result === 1;
}

/** A copy of the content of an ASN1_STRING. */
function stringBytes(string: Deno.PointerValue): Uint8Array<ArrayBuffer> {
  const ssl = loadOpenSsl();
  const bytes = new Uint8Array(ssl.ASN1_STRING_length(string));
  if (bytes.length > 0) Deno.UnsafePointerView.copyInto(ssl.ASN1_STRING_get0_data(string)!, bytes);
  return bytes;
}
