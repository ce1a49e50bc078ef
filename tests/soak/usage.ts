// What a process holds, read from /proc whenever the site is whole, and the verdict on its growth.

import { sleep } from "../support/wait.ts";

/** A heap fills and is collected, so memory is judged by its lows, with this much room. */
const MEMORY_ROOM_KIB = 4096;
/** From a process's last sample before any flood to its very last, after the heaviest. */
const FLOOD_ROOM_KIB = 8192;
/** Fewer would show only the warm-up. */
const MEMORY_SAMPLES = 7;

export interface Usage {
  pid: number;
  residentKiB: number;
  /** Without the pages of the executable, which come and go as the kernel likes. */
  privateKiB: number;
  descriptors: number;
  children: number;
  /** Whether floods came just before this sample. */
  flooded?: boolean;
}

function read(pid: number): Usage {
  const status = Deno.readTextFileSync(`/proc/${pid}/status`);
  const field = (name: string) => Number(status.match(new RegExp(`${name}:\\s*(\\d+)`))![1]);
  const children = Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`);
  return {
    pid,
    residentKiB: field("VmRSS"),
    privateKiB: field("RssAnon") + field("VmSwap"),
    descriptors: [...Deno.readDirSync(`/proc/${pid}/fd`)].length,
    children: children.split(" ").filter(Boolean).length,
  };
}

const lowest = (samples: Usage[], key: keyof Usage) => Math.min(...samples.map((s) => s[key]));

/** The lows of a few readings, so that a script or a request that is just ending does not count. */
export async function measure(pid: number): Promise<Usage> {
  const readings: Usage[] = [];
  for (; readings.length < 5; await sleep(100)) readings.push(read(pid));
  return Object.fromEntries(Object.keys(readings[0]).map((key) => [key, lowest(readings, key)]));
}

export const megabytes = (kiB: number) => (kiB / 1024).toFixed(1);

/** Judges the samples of the process that ran last, and gives a line on them. Throws on growth. */
export function judge(name: string, all: Usage[]) {
  const samples = all.filter(({ pid }) => pid === all.at(-1)!.pid);
  const [first, last] = [samples[0], samples.at(-1)!];
  const unflooded = samples[samples.findIndex(({ flooded }) => flooded) - 1] ?? first;
  // The first third is the warm-up: code is compiled, and the heap finds its size.
  const third = Math.ceil(samples.length / 3);
  const [before, after] = [samples.slice(-2 * third, -third), samples.slice(-third)]
    .map((part) => lowest(part, "privateKiB"));
  const enough = samples.length >= MEMORY_SAMPLES;
  const memory = enough
    ? `private memory ${megabytes(before)} -> ${megabytes(after)} MB after the warm-up`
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
