// The directory of an authority:
//
//   authority.key   its private key and certificate, which never leave the directory
//   authority.crt   its certificate alone, for other TLS programs
//   issued          every certificate made, so that one can be revoked after its file has gone
//   revoked         those that no longer count
//   NAME.pem        the newest identity of a name

import { Replacement } from "../files/replacement.ts";
import { normalSerial } from "../net/tls/certificates.ts";
import { type KeyPair, parseKeyPair } from "../net/tls/pem.ts";
import { errorText } from "../text/error_text.ts";
import { readTextFileSync } from "../text/text_file.ts";
import { makeAuthority, makeIdentity } from "./authority.ts";
import { formatSerialList, type Listed, readSerialList } from "./serial_list.ts";

const PRIVATE = 0o600;
const PUBLIC = 0o644;

export interface Issued extends Listed {
  revoked: boolean;
}

/** Each method throws an Error that names what failed and why. */
export class KeyDirectory {
  readonly #path: string;

  constructor(path: string) {
    this.#path = path.replace(/(?<=.)\/+$/, "");
  }

  file(name: string): string {
    return `${this.#path}/${name}`;
  }

  async init(): Promise<void> {
    const { key, certificate } = await makeAuthority();
    try {
      Deno.mkdirSync(this.#path, { recursive: true, mode: 0o700 });
      // Each of these would be lost, or would belong to another authority.
      const [rival] = ["authority.key", "issued", "revoked"].filter((name) => this.#has(name));
      if (rival) throw new Error(`it holds one already (${rival})`);
      writeSynced(this.file("authority.key"), key + certificate, PRIVATE);
    } catch (cause) {
      throw new Error(`Cannot make an authority in ${this.#path}: ${errorText(cause)}`, { cause });
    }
    this.#replace("authority.crt", certificate, PUBLIC);
    this.#replace("issued", "", PUBLIC);
    this.#replace("revoked", "", PUBLIC);
  }

  /** Makes an identity for a name that has none in use, and returns its file. */
  async issue(name: string): Promise<string> {
    using _lock = this.#lock();
    if (this.#certificatesOf(name).some(({ revoked }) => !revoked)) {
      throw new Error(
        `${name} already has an identity in use; run ${this.#command("renew", name)} for a ` +
          `second one, or first ${this.#command("revoke", name)} if it is stolen`,
      );
    }
    return await this.#writeIdentity(name);
  }

  /** Makes a further identity for a name that has one in use, and returns its file. */
  async renew(name: string): Promise<string> {
    using _lock = this.#lock();
    if (this.#certificatesOf(name).every(({ revoked }) => revoked)) {
      throw new Error(`${name} has no identity in use; ${this.#command("issue", name)} makes one`);
    }
    return await this.#writeIdentity(name);
  }

  /**
   * Revokes every certificate of `name`, or with `onlyOld` those older than the one in use. False if
   * none was left to revoke.
   */
  revoke(name: string, { onlyOld = false } = {}): boolean {
    using _lock = this.#lock();
    const all = this.#certificatesOf(name);
    if (all.length === 0) throw new Error(`${this.#path} has issued no identity for ${name}`);
    const live = all.filter(({ revoked }) => !revoked);
    const ended = onlyOld ? this.#olderOf(name, live) : live;
    if (ended.length > 0) this.#append("revoked", ended);
    return ended.length > 0;
  }

  /** Revokes one certificate. Returns it as it was before. */
  revokeSerial(serial: string): Issued {
    using _lock = this.#lock();
    const issued = this.#withState(readSerialList(this.file("issued")));
    const found = issued.find((entry) => entry.serial === serial);
    if (!found) throw new Error(`${this.#path} has issued no certificate with serial ${serial}`);
    if (!found.revoked) this.#append("revoked", [found]);
    return found;
  }

  /** All certificates that were issued, oldest first. */
  list(): Issued[] {
    using _lock = this.#lock();
    return this.#withState(readSerialList(this.file("issued")));
  }

  /** All of `live` but the newest. Throws if the name's file holds one of them, and so may be in use. */
  #olderOf(name: string, live: Issued[]): Issued[] {
    const older = live.slice(0, -1), inFile = this.#serialInFile(name);
    if (!older.some(({ serial }) => serial === inFile)) return older;
    throw new Error(
      `${this.file(`${name}.pem`)} holds ${inFile}, which is not the newest identity of ${name}; ` +
        `run ${this.#command("renew", name)} again, or revoke by serial number`,
    );
  }

  async #writeIdentity(name: string): Promise<string> {
    const { serial, pem } = await makeIdentity(this.#authority(), name);
    // The record comes first: no certificate may exist that cannot be revoked. That holds too for
    // the one in the file that is replaced.
    const recorded = new Set(readSerialList(this.file("issued")).map(({ serial }) => serial));
    const unrecorded = this.#certificatesOf(name).filter(({ serial }) => !recorded.has(serial));
    this.#append("issued", [...unrecorded, { serial, name }]);
    try {
      this.#replace(`${name}.pem`, pem, PRIVATE);
    } catch (error) {
      // Its key is lost, so it must not pass for the identity in use.
      if (this.#serialInFile(name) !== serial) this.#append("revoked", [{ serial, name }]);
      throw error;
    }
    return this.file(`${name}.pem`);
  }

  #command(action: string, name: string): string {
    return `"osmo-remsim keys ${action} ${this.#path} ${name.replace("-", " ")}"`;
  }

  /** Those on record, and the one in the name's file, which another tool may have made. */
  #certificatesOf(name: string): Issued[] {
    const known = readSerialList(this.file("issued")).filter((entry) => entry.name === name);
    // A damaged file must not stand in the way of revoking what is on record.
    const inFile = this.#serialInFile(name, { mustBeWhole: known.length === 0 });
    const serials = new Set([...known.map(({ serial }) => serial), ...inFile ? [inFile] : []]);
    return this.#withState([...serials].map((serial) => ({ serial, name })));
  }

  /** Undefined if the name's file is missing, or damaged. With `mustBeWhole`, damage throws. */
  #serialInFile(name: string, { mustBeWhole = false } = {}): string | undefined {
    if (!this.#has(`${name}.pem`)) return undefined;
    const path = this.file(`${name}.pem`);
    try {
      return normalSerial(parseKeyPair(readTextFileSync(path)).certificate.serialNumber);
    } catch (cause) {
      if (mustBeWhole) throw new Error(`Cannot use ${path}: ${errorText(cause)}`, { cause });
      return undefined;
    }
  }

  #withState(entries: Listed[]): Issued[] {
    const revoked = new Set(readSerialList(this.file("revoked")).map(({ serial }) => serial));
    return entries.map((entry) => ({ ...entry, revoked: revoked.has(entry.serial) }));
  }

  #authority(): KeyPair {
    try {
      return parseKeyPair(readTextFileSync(this.file("authority.key")));
    } catch (cause) {
      throw new Error(`Cannot use ${this.file("authority.key")}: ${errorText(cause)}`, { cause });
    }
  }

  /** Keeps other `keys` commands waiting, so that none overwrites another's line. */
  #lock(): Disposable {
    try {
      const file = Deno.openSync(this.file("authority.key"));
      file.lockSync(true);
      return file;
    } catch (cause) {
      const problem = cause instanceof Deno.errors.NotFound
        ? `there is none; "osmo-remsim keys init ${this.#path}" makes one`
        : errorText(cause);
      throw new Error(`Cannot use the authority in ${this.#path}: ${problem}`, { cause });
    }
  }

  #has(name: string): boolean {
    try {
      return Boolean(Deno.lstatSync(this.file(name)));
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return false;
      throw error;
    }
  }

  #append(name: string, entries: Listed[]): void {
    const old = readTextFileSync(this.file(name)).replace(/(?<=[^\n])$/, "\n");
    this.#replace(name, old + formatSerialList(entries), PUBLIC);
  }

  #replace(name: string, text: string, mode: number): void {
    try {
      using next = new Replacement(this.file(name), text, { mode });
      next.commitSync();
    } catch (cause) {
      throw new Error(`Cannot write ${this.file(name)}: ${errorText(cause)}`, { cause });
    }
  }
}

function writeSynced(path: string, text: string, mode: number): void {
  Deno.writeTextFileSync(path, text, { createNew: true, mode });
  using file = Deno.openSync(path);
  file.syncSync();
}
