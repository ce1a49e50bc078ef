// A phone's start-up with an eUICC, written from ETSI TS 102 221 and 3GPP TS 31.102 clause 5.1.
//
// Several tasks share the card and take turns: the USIM on the basic channel, the ISIM on channel 1,
// access rules on channel 2 and the ISD-R on channel 4. The phone reads by short file id where it
// can, selects by path otherwise, and goes back to the last file after a SELECT that fails.

import { AIDS, directoryFcp, profileFiles, tlv } from "./phone_profile.ts";
import type { Trace } from "./trace.ts";

export { IDENTITIES } from "./phone_profile.ts";

const ATR = "3b9f96803fc7828031e073fe211b57aa8660f0010004fb";
const byte = (value: number) => value.toString(16).padStart(2, "0");
const words = (text: string) => text.trim().split(/\s+/);
const directoryOf = (path: string) => path.slice(0, -5);

/** The phone's commands on one logical channel, each noted with the answer that it gets. */
class Channel {
  #current = "3f00/none";
  readonly cla: string;
  readonly proprietaryCla: string;

  constructor(readonly steps, readonly files, number: number, readonly application = "") {
    const cla = number < 4 ? number : 0x40 + number - 4;
    [this.cla, this.proprietaryCla] = [byte(cla), byte(cla | 0x80)];
  }

  send(command: string, response = "9000", cla = this.cla) {
    this.steps.push({ command: cla + command, response });
  }

  /** Sends a command with data, and fetches the data of its answer. */
  exchange(header: string, data: string, answer: string, cla = this.cla) {
    this.send(tlv(header, data), `61${byte(answer.length / 2)}`, cla);
    this.send(`c00000${byte(answer.length / 2)}`, `${answer}9000`);
  }

  selectApplication(aid: string, fcp: string) {
    this.exchange("a40404", aid, fcp);
    this.#current = `${this.application}/none`;
  }

  selectCurrentApplication(fcp: string) {
    this.exchange("a40804", "7fff", fcp);
    this.#current = `${this.application}/none`;
  }

  /** Selects a file by its path, and tells whether it exists. */
  select(name: string) {
    const path = this.#pathOf(name);
    const ids = path.replace(/^3f00/, "").replace(/^[ui]sim/, "7fff").replaceAll("/", "");
    const file = this.files.get(path);
    if (file) {
      this.exchange("a40804", ids, file.fcp);
      this.#current = path;
    } else {
      this.send(tlv("a40804", ids), "6a82");
      if (this.files.has(this.#current)) this.select(this.#current);
    }
    return file;
  }

  /** Reads a transparent file whole, or one record. */
  read(name: string, record = 0, byShortId = true) {
    const { file, shortId } = this.#open(name, byShortId);
    if (!file || record > file.records) return;
    const start = file.starts[record && record - 1] ?? "";
    const content = start.padEnd(file.length * 2, "f").slice(0, file.length * 2);
    if (record) {
      return this.send(
        `b2${byte(record)}${byte(shortId << 3 | 4)}${byte(file.length)}`,
        `${content}9000`,
      );
    }
    for (let at = 0; at < file.length; at += 255) {
      const part = content.slice(at * 2, (at + 255) * 2);
      const p1 = shortId && at === 0 ? 0x80 | shortId : at >> 8;
      this.send(`b0${byte(p1)}${byte(at & 0xff)}${byte(part.length / 2)}`, `${part}9000`);
    }
  }

  /** Writes a transparent file, or the first record. */
  update(name: string, start: string) {
    const { file, shortId } = this.#open(name, true);
    const header = file.records
      ? `dc01${byte(shortId << 3 | 4)}`
      : `d6${byte(shortId && 0x80 | shortId)}00`;
    this.send(tlv(header, start.padEnd(file.length * 2, "f")));
  }

  /** Looks for the free records of a file. All but the first are. */
  searchFree(name: string) {
    const file = this.select(name);
    if (!file) return;
    const free = Array.from({ length: file.records - 1 }, (_, i) => byte(i + 2)).join("");
    const pattern = "ff".repeat(file.length);
    if (free) this.exchange("a20104", pattern, free);
    else this.send(tlv("a20104", pattern), "6282");
  }

  /** Reads each record in a turn of its own, so that other tasks come between them. */
  *readRecords(name: string) {
    const records = this.select(name)?.records ?? 0;
    for (let record = 1; record <= records; record++) yield this.read(name, record);
  }

  askForPinTries() {
    for (const key of ["01", "81"]) {
      this.send(`2c00${key}00`, "63ca");
      this.send(`2000${key}00`, "63c3");
    }
  }

  #pathOf(name: string) {
    return /^(3f00|[ui]sim)/.test(name) ? name : `${this.application}/${name}`;
  }

  #open(name: string, byShortId: boolean) {
    const path = this.#pathOf(name), file = this.files.get(path);
    if (path === this.#current) return { file, shortId: 0 };
    if (!byShortId || !file?.shortId || directoryOf(path) !== directoryOf(this.#current)) {
      return { file: this.select(path), shortId: 0 };
    }
    this.#current = path;
    return { file, shortId: file.shortId };
  }
}

/** The USIM initialisation of TS 31.102 clause 5.1.1.2. A file with `!` has a size of its own. */
function* initialise(usim: Channel) {
  yield* usim.readRecords("6fb7");
  yield usim.read("6f05", 0, false);
  yield usim.askForPinTries();
  const files = words(`
    6fad 6f07 6f38! 6f3e 6f3f 6f46 6f78 6f7e 6f73 6fe3 6f08 6f09 6f5b 6f5c 5f3b/4f20 5f3b/4f52
    5fc0/4f01 5fc0/4f02 5fc0/4f05 5fc0/4f06 5fc0/4f0a 6f16 6f14 6f56! 6f65 6f31 6f62! 6f60! 6f61!
    6f7b! 6f48! 6f37 6fd9! 6fdb 6fdc 6fc3 6fcd! 6fe8`);
  for (const name of files) yield usim.read(name.replace("!", ""), 0, !name.endsWith("!"));
  for (const name of words("6fe4 6f39 5fc0/4f03 5fc0/4f04")) yield usim.read(name, 1);
  yield usim.send("f2010112", `${tlv("84", AIDS.usim)}9000`, "80");
}

function* networkNames(usim: Channel) {
  yield usim.searchFree("6fc6");
  yield* usim.readRecords("6fc6");
  yield* usim.readRecords("6fc5");
}

function* messagesAndContacts(usim: Channel) {
  for (const name of words("6f43 6f45 6f50 6f15 6f17")) yield usim.read(name);
  for (const [i, name] of words("6f42 6f3c 6f47 6f40 6f3b 6f49 6fc7 6f80").entries()) {
    yield usim.searchFree(name);
    yield usim.read("6f06", i + 1);
    yield usim.read(name, 1, false);
  }
  for (const name of words("6f4b 6f4c 6f4e 6fc9 6fca 3f00/7f10/6f3a")) yield usim.select(name);
  for (const name of words("6fe5 5f3a/4f30 5f3a/4f3a")) yield usim.read(`3f00/7f10/${name}`, 1);
  for (const name of words("4f22 4f23 4f24")) yield usim.read(`3f00/7f10/5f3a/${name}`);
  yield* usim.readRecords("6f81");
}

function* ims(isim: Channel) {
  yield isim.askForPinTries();
  for (const name of words("6f02 6fad 6f03 6f07 6f43 6fd5 6ffc")) {
    yield isim.read(name);
    yield isim.read("6f06", 3);
  }
  yield* isim.readRecords("6f04");
  yield* isim.readRecords("6f09");
  yield isim.send("f2010c00", "9000", isim.proprietaryCla);
}

/** Registers with the network: each AUTHENTICATE is followed by writes of keys and location. */
function* attach(usim: Channel, profile: number) {
  for (const round of [1, 2, 3]) {
    usim.selectCurrentApplication(directoryFcp(profile, AIDS.usim));
    const [challenge, key] = [`10${byte(round).repeat(16)}`, `10${"5a".repeat(16)}`];
    yield usim.exchange("880081", challenge + challenge, `db08${"a5".repeat(8)}${key}${key}`);
    yield usim.update("6fe4", "a0348001008120");
    for (const name of words("6f08 6f09")) yield usim.update(name, "07");
    yield usim.update("6fe3", "0bf600f1108001010000000100f110000100");
    yield usim.update("6f7e", "0000000100f1100001ff00");
    for (const name of words("6f45 6f50")) yield usim.update(name, "1112");
    yield usim.send("f2000c00", "9000", "80");
  }
}

function* toolkit(usim: Channel) {
  for (const type of ["25", "05", "03"]) {
    yield usim.send("f2000c00", "910b", "80");
    yield usim.send("1200000b", `d009810301${type}00820281829000`, "80");
    yield usim.send(tlv("140000", `810301${type}0082028281830100`), "9000", "80");
  }
}

/** Asks the ISD-R for the EID, the profiles, its versions and notifications (GSMA SGP.22). */
function* profileAssistant(isdR: Channel) {
  yield isdR.exchange("a40400", AIDS.isdR, tlv("6f", tlv("84", AIDS.isdR)));
  for (const tag of words("bf3e bf2d bf22 bf28")) {
    yield isdR.exchange("e29100", `${tag}00`, tlv(tag, "800100"), isdR.proprietaryCla);
  }
}

/** Reads the rules of GlobalPlatform's Secure Element Access Control. */
function* accessRules(rules: Channel) {
  yield rules.exchange("a40400", AIDS.accessRules, tlv("6f", tlv("84", AIDS.accessRules)));
  yield rules.send("caff4000", "6c03", rules.proprietaryCla);
  yield rules.send("caff4003", "ff40009000", rules.proprietaryCla);
}

/** Runs tasks side by side. Each gets a turn in every so many rounds. */
function interleave(...tasks: [Iterator<unknown>, number][]) {
  for (let round = 0; tasks.length > 0; round++) {
    tasks = tasks.filter(([task, every]) => round % every !== 0 || !task.next().done);
  }
}

/** The start-up with the profile 0 or 1 of one eUICC. The network accepts the phone. */
export function phoneStartUp(profile = 0): Trace {
  const steps = [], files = profileFiles(profile);
  const [usim, isim, rules, isdR] = [[0, "usim"], [1, "isim"], [2], [4]].map(([number, name]) =>
    new Channel(steps, files, number, name)
  );
  usim.exchange("a40004", "3f00", directoryFcp(profile));
  usim.read("3f00/2f08");
  usim.send(tlv("aa0000", "a9088100820101830107"), "9000", "80");
  for (const name of words("2fe2 2f05")) usim.read(`3f00/${name}`, 0, false);
  usim.send(tlv("100000", "ffffffff7f9d00dfbf00001fe2000000c36b"), "9000", "80");
  interleave([usim.readRecords("3f00/2f00"), 1]);
  for (const channel of [1, 2, 3, 4]) usim.send("70000001", `${byte(channel)}9000`);
  usim.selectApplication(AIDS.usim, directoryFcp(profile, AIDS.usim));
  isim.selectApplication(AIDS.isim, directoryFcp(profile, AIDS.isim));
  interleave([initialise(usim), 1], [profileAssistant(isdR), 12]);
  interleave(
    [messagesAndContacts(usim), 1],
    [networkNames(usim), 2],
    [ims(isim), 2],
    [toolkit(usim), 6],
    [accessRules(rules), 25],
  );
  for (const channel of [2, 3, 4]) usim.send(`7080${byte(channel)}00`);
  interleave([attach(usim, profile), 1]);
  return { atr: ATR, steps };
}

/** A plainer modem. It selects each of the USIM's files, and reads all that the FCP describes. */
export function fileByFileStartUp(): Trace {
  const steps = [], files = profileFiles(0);
  const usim = new Channel(steps, files, 0, "usim");
  usim.selectApplication(AIDS.usim, directoryFcp(0, AIDS.usim));
  for (const [path, { records }] of files) {
    if (!path.startsWith("usim")) continue;
    if (records) interleave([usim.readRecords(path), 1]);
    else usim.read(path, 0, false);
  }
  return { atr: ATR, steps };
}
