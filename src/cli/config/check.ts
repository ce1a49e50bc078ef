// `run --check`: all that `run` refuses, and the mistakes that `run` only logs once it meets them.

import { configureLogging, logAlways } from "../../log/log.ts";
import { print } from "../../log/stdout.ts";
import { checkIdentity } from "../../net/tls/identity_checks.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFile } from "../../text/text_file.ts";
import { UsageError } from "../options/options.ts";
import { identityOf } from "../options/slot_options.ts";
import { type Config, MAX_PROBLEMS_SHOWN, parseConfig } from "./config.ts";
import { findPlaces } from "./places.ts";
import { scriptProblem } from "./script_check.ts";

/** Linux has 108 bytes for the path of a Unix socket, with its final zero. */
const MAX_SOCKET_PATH_BYTES = 107;

/** A key's value, and how to check the file or host that it names. */
interface Inspection {
  key: string;
  /** Missing for a key of the whole process. */
  slot?: number;
  /** Slots with the same value are checked only once. Undefined if the key is not set. */
  value: string | undefined;
  /** Returns or throws what is wrong. */
  look(value: string): string | undefined | Promise<string | undefined>;
  /** Set where `run` retries, so that what is missing now may still appear in time. */
  onlyWarns?: boolean;
}

/** Prints that `file` is good, or throws a UsageError with a line for each problem. */
export async function checkFile(file: string, overrides: Record<string, unknown>): Promise<void> {
  const text = await readTextFile(file);
  const config = parseConfig(text, file, overrides);
  const [top, ...slots] = findPlaces(text);
  const placeOf = ({ key, slot }: Inspection): string => {
    const spellings = key === "server-ip" ? [key, "server-host"] : [key];
    const [own, common] = [slots[slot ?? -1], key in overrides ? undefined : top]
      .map((places) => spellings.map((name) => places?.get(name)).find(Boolean));
    return own
      ? `${file}:${own.line}: slot ${slot! + 1}`
      : file + (common ? `:${common.line}` : "");
  };

  configureLogging({});
  const problems: string[] = [];
  const seen = new Set<string>();
  for (const inspection of inspections(config)) {
    const { key, value, look, onlyWarns } = inspection;
    const subject = JSON.stringify([key, value, onlyWarns]);
    if (value === undefined || seen.has(subject)) continue;
    seen.add(subject);
    const problem = await Promise.try(look, value).catch(errorText);
    if (!problem) continue;
    if (onlyWarns) logAlways("notice", `Warning: ${placeOf(inspection)}: ${key}: ${problem}`);
    else problems.push(`${placeOf(inspection)}: ${key}: ${problem}`);
  }
  if (problems.length > 0) throw new UsageError(problems.slice(0, MAX_PROBLEMS_SHOWN).join("\n"));
  print(`${file}: ok, ${config.slots.length} slot(s)\n`);
}

function* inspections({ process, slots }: Config): Generator<Inspection> {
  const socket = process["status-socket"];
  yield { key: "metrics", value: process.metrics?.host, look: hostProblem };
  yield { key: "status-socket", value: socket, look: socketPathProblem };
  yield { key: "status-socket", value: socket, look: newFileProblem, onlyWarns: true };
  for (const [slot, values] of slots.entries()) {
    yield { key: "server-ip", slot, value: values["server-ip"], look: hostProblem };
    yield { key: "gsmtap-ip", slot, value: values["gsmtap-ip"]?.host, look: hostProblem };
    yield { key: "event-script", slot, value: values["event-script"], look: scriptProblem };
    yield { key: "pcap", slot, value: values.pcap, look: newFileProblem, onlyWarns: true };
    const learnt = values["read-ahead-file"];
    yield { key: "read-ahead-file", slot, value: learnt, look: newFileProblem, onlyWarns: true };
    const identity = identityOf(values);
    if (!identity) continue;
    const { path, name } = identity;
    const look = (): undefined => void checkIdentity(path, name);
    yield { key: "identity", slot, value: `${name} ${path}`, look };
  }
}

/** Catches what the C library accepts, but hardly anyone means: 10.2.3 for 10.2.0.3, 010 for 8. */
function hostProblem(host: string): string | undefined {
  if (host.includes(":")) return undefined;
  const looksLikeAddress = /^[\d.]+$|^(\d+\.){3}[^.]*$/.test(host);
  if (looksLikeAddress && !/^((0|[1-9]\d*)\.){3}(0|[1-9]\d*)$/.test(host)) {
    return `"${host}" is not an IPv4 address, which is four numbers of 0-255 without leading zeros`;
  }
  if (/^[.-]|\.[.-]|-\.|-$|[^.]{64}/.test(host)) return `"${host}" is not a host name`;
}

function socketPathProblem(path: string): string | undefined {
  if (new TextEncoder().encode(path).length <= MAX_SOCKET_PATH_BYTES) return undefined;
  return `the path of a socket has at most ${MAX_SOCKET_PATH_BYTES} bytes`;
}

async function newFileProblem(path: string): Promise<string | undefined> {
  const isDirectory = (path: string): Promise<boolean> =>
    Deno.stat(path).then((info) => info.isDirectory, () => false);
  if (await isDirectory(path)) return `${path} is a directory`;
  const directory = path.slice(0, path.lastIndexOf("/") + 1) || ".";
  if (!await isDirectory(directory)) return `there is no directory ${directory}`;
}
