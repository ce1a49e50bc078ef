// What a process holds, read from /proc, and the verdict on its growth.
//
// A busy process's memory is a sawtooth: garbage lifts it by up to 10 MB, and it falls to what the
// process really needs only for an instant, when memory is given back. A leak lifts those lows. So
// memory is read all the time; a few readings would catch a low in one part of the run and miss
// it in another.

import { sleep } from "../support/wait.ts";

/** How far the low may rise from the second third of a process's life to the last. */
const MEMORY_ROOM_KIB = 4096;
/** From a process's last sample before any flood to its very last, after the heaviest. */
const FLOOD_ROOM_KIB = 8192;
/** Fewer would show only the warm-up. */
const MEMORY_SAMPLES = 7;
const READ_EVERY_MS = 100;

interface Reading {
  pid: number;
  residentKiB: number;
  /** Without the pages of the executable, which come and go as the kernel likes. */
  privateKiB: number;
  descriptors: number;
  children: number;
}

/** A reading from a time when the site was whole. */
export interface Sample extends Reading {
  /** The lowest private memory since the sample before. */
  lowKiB: number;
  /** Whether floods came just before this sample. */
  flooded: boolean;
}

function readMemory(pid: number) {
  const status = Deno.readTextFileSync(`/proc/${pid}/status`);
  const field = (name: string) => Number(status.match(new RegExp(`${name}:\\s*(\\d+)`))![1]);
  return { residentKiB: field("VmRSS"), privateKiB: field("RssAnon") + field("VmSwap") };
}

function read(pid: number): Reading {
  const children = Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`);
  return {
    pid,
    ...readMemory(pid),
    descriptors: [...Deno.readDirSync(`/proc/${pid}/fd`)].length,
    children: children.split(" ").filter(Boolean).length,
  };
}

const lowest = (list: Reading[], key: string) => Math.min(...list.map((each) => each[key]));

/** Follows a program through its restarts. `pid` gives undefined while it is down. */
export class UsageMeter implements Disposable {
  readonly samples: Sample[] = [];
  #lowKiB = Infinity;
  readonly #timer = setInterval(() => this.#readLow(), READ_EVERY_MS);

  constructor(private readonly pid: () => number | undefined) {}

  /** The lows of a few readings, so that a script or a request that is just ending does not count. */
  async sample(flooded: boolean): Promise<Sample> {
    const readings: Reading[] = [];
    for (; readings.length < 5; await sleep(READ_EVERY_MS)) readings.push(read(this.pid()!));
    const now = Object.fromEntries(Object.keys(readings[0]).map((k) => [k, lowest(readings, k)]));
    const sample = { ...now, lowKiB: Math.min(this.#lowKiB, now.privateKiB), flooded };
    this.samples.push(sample);
    this.#lowKiB = Infinity;
    return sample;
  }

  [Symbol.dispose]() {
    clearInterval(this.#timer);
  }

  #readLow() {
    const pid = this.pid();
    try {
      if (pid) this.#lowKiB = Math.min(this.#lowKiB, readMemory(pid).privateKiB);
    } catch { /* It has crashed, which its Daemon reports. */ }
  }
}

export const megabytes = (kiB: number) => (kiB / 1024).toFixed(1);

/** Judges the samples of the process that ran last, and gives a line on them. Throws on growth. */
export function judge(name: string, all: Sample[]) {
  const samples = all.filter(({ pid }) => pid === all.at(-1)!.pid);
  const [first, last] = [samples[0], samples.at(-1)!];
  const unflooded = samples[samples.findIndex(({ flooded }) => flooded) - 1] ?? first;
  // The first third is the warm-up: code is compiled, and the heap finds its size.
  const third = Math.ceil(samples.length / 3);
  const [before, after] = [samples.slice(-2 * third, -third), samples.slice(-third)]
    .map((part) => lowest(part, "lowKiB"));
  const enough = samples.length >= MEMORY_SAMPLES;
  const memory = enough
    ? `lowest private memory ${megabytes(before)} -> ${megabytes(after)} MB after the warm-up`
    : "too few to judge memory";
  const line = `${name}, ${samples.length} samples: ${memory}, ` +
    `${megabytes(unflooded.privateKiB)} -> ${megabytes(last.privateKiB)} MB through the floods, ` +
    `resident ${megabytes(last.residentKiB)} MB at the end, ` +
    `descriptors ${first.descriptors} -> ${last.descriptors}, children ${last.children}`;
  const grew = (enough && after > before + MEMORY_ROOM_KIB) ||
    last.privateKiB > unflooded.privateKiB + FLOOD_ROOM_KIB ||
    last.descriptors > first.descriptors || last.children > 0;
  if (grew) throw new Error(`Growth: ${line}`);
  return line;
}
