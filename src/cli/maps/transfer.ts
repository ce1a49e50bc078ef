// "map export" and "map import", which take maps and labels from one server to another.
import type { RestClient } from "../../api/client.ts";
import { ignoreUnsupported, RestError } from "../../api/connection.ts";
import type { ChangeCounts, ListedMap } from "../../api/lists.ts";
import { type CardMap, clientMapId, mapName } from "../../rspro/slot_map.ts";
import { errorText } from "../../text/error_text.ts";
import { decodeText, readDataFile } from "../../text/text_file.ts";
import { counted, type Outcome, warn } from "../output.ts";
import { findCollision, formatMapFile, type MapFile, parseMapFile } from "./map_file.ts";

/** The server takes 16 MiB in one change. A file may be larger by its indentation. */
const MAX_FILE_MIB = 64;
/** Osmocom's server lists a removed map in these states until its bankd has answered. */
const REMOVED_STATES = ["DELETE_REQ", "DELETING"];

/** The maps as they were made, by slot or by ICCID, without leases. */
export function permanentMaps(listed: ListedMap[]): CardMap[] {
  return listed
    .filter(({ lease, state }) => !lease && !REMOVED_STATES.includes(state))
    .map(({ bank, iccid, client }) => iccid ? { iccid, client } : { bank: bank!, client });
}

/** Resolves to the text of the file. */
export async function exportMaps(api: RestClient): Promise<string> {
  // In the order of clients, which does not change when a card moves.
  const maps = permanentMaps(await api.maps())
    .sort((a, b) => clientMapId(a.client) - clientMapId(b.client));
  const labels = await api.labels().catch(ignoreUnsupported);
  const problems = labels ? await api.problems("server") : [];
  const damage = problems.find(({ code }) => code === "database");
  if (damage) warn(`Labels may be missing from this export. ${damage.text}`);
  return formatMapFile({ maps, labels: labels ?? {} });
}

export async function importMaps(api: RestClient, path: string): Promise<Outcome> {
  const { maps, labels } = await readMapFile(path);
  const action = `import ${path}`;
  const atomic = await api.change(action, { add: maps, labels }).catch(ignoreUnsupported);
  const { added, warnings } = atomic ?? await addOneByOne(api, action, maps);
  const cards = Object.keys(labels).length;
  if (!atomic && cards > 0) {
    warnings.push(`This server has no labels, so those of ${counted(cards, "card")} were left out`);
  }
  warnings.forEach(warn);
  const standing = maps.length - added;
  const labelled = atomic ? cards : 0;
  return {
    json: { added, standing, labelled, warnings },
    text: `Added ${counted(added, "map")}` + (standing > 0 ? `; ${standing} already stood` : "") +
      (labelled > 0 ? `; labelled ${counted(labelled, "card")}\n` : "\n"),
  };
}

async function readMapFile(path: string): Promise<MapFile> {
  const text = decodeText(await readDataFile(path, MAX_FILE_MIB));
  try {
    return parseMapFile(text);
  } catch (cause) {
    throw new Error(`Cannot import ${path}: ${errorText(cause)}`, { cause });
  }
}

/**
 * For a server without atomic changes. Whatever can be foreseen is refused before the first map is
 * added, and after a refusal all the same, the maps that were added are removed again.
 */
async function addOneByOne(
  api: RestClient,
  action: string,
  maps: CardMap[],
): Promise<ChangeCounts> {
  const byIccid = maps.find((map) => "iccid" in map);
  if (byIccid && !await api.hasMapsByIccid()) {
    throw api.error(action, `this server knows no maps by ICCID, such as ${mapName(byIccid)}`);
  }
  const standing = permanentMaps(await api.maps());
  const names = new Set(standing.map(mapName));
  const missing = maps.filter((map) => !names.has(mapName(map)));
  const [holder, refused] = findCollision([...standing, ...missing]) ?? [];
  if (holder && refused) {
    throw api.error(action, `${mapName(refused)} collides with the map ${mapName(holder)}`);
  }

  const warnings: string[] = [];
  for (const [done, map] of missing.entries()) {
    try {
      const { warning } = await api.add(map);
      if (warning) warnings.push(warning);
    } catch (cause) {
      const isRefusal = cause instanceof RestError && cause.failure === "refused";
      const left = isRefusal ? await removeAgain(api, missing.slice(0, done)) : done;
      const state = left === 0 && isRefusal
        ? "Nothing was imported."
        : `${left} of ${
          counted(missing.length, "map")
        } were added before; the import can be repeated.`;
      throw new Error(`${errorText(cause)}\n${state}`, { cause });
    }
  }
  return { added: missing.length, warnings };
}

/** Stops at the first failure, and resolves to the number of maps that are left. */
async function removeAgain(api: RestClient, maps: CardMap[]): Promise<number> {
  for (const [removed, map] of maps.entries()) {
    try {
      await api.remove("bank" in map ? { bank: map.bank } : { client: map.client });
    } catch {
      return maps.length - removed;
    }
  }
  return 0;
}
