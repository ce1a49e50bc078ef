// The names that certificates prove. Each is a DNS subjectAltName under one made-up domain.

const DOMAIN = ".remsim.internal";

export const SERVER_NAME = "server";
export const bankName = (bankId: number): string => `bank-${bankId}`;
export const clientName = (clientId: number): string => `client-${clientId}`;

/** A name as it stands in a certificate. */
export function toDnsName(name: string): string {
  return name + DOMAIN;
}

/** The name within a DNS name of our domain. Wildcards name nobody. */
export function fromDnsName(dnsName: string): string | undefined {
  const name = dnsName.slice(0, -DOMAIN.length).toLowerCase();
  return dnsName.toLowerCase().endsWith(DOMAIN) && /^[a-z\d-]+$/.test(name) ? name : undefined;
}

/** The names within those of `dnsNames` that are of our domain. */
export function ourNames(dnsNames: string[]): string[] {
  return dnsNames.flatMap((dnsName) => fromDnsName(dnsName) ?? []);
}

/** For a message: what a certificate with these names is for. */
export function describeNames(names: string[]): string {
  return names.join(", ") || `no name under ${DOMAIN.slice(1)}`;
}
