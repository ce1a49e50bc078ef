import type { ListedPeer, ListedPeers } from "../../api/lists.ts";
import { formatTable } from "../../text/table.ts";
import { printResult, shortTime } from "../output.ts";
import { defineCommand } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";

function row(
  { peer, address, since, encrypted, component_id: id, name }: ListedPeer & {
    name?: string | null;
  },
): string[] {
  return [
    peer,
    address ?? "-",
    since === null ? "-" : shortTime(since),
    encrypted === null ? "-" : encrypted ? "encrypted" : "plain",
    name ?? id.name ?? "-",
    `${id.software ?? "-"} ${id.swVersion ?? ""}`,
  ];
}

function table({ banks, clients }: ListedPeers): string {
  const heading = ["PEER", "ADDRESS", "SINCE", "LINK", "NAME", "SOFTWARE"];
  return formatTable([heading, ...banks.map(row), ...clients.map(row)]);
}

export const command = defineCommand({
  description: "Shows the banks and clients that are connected to a server: from where, since " +
    "when, and whether the link is encrypted. The JSON also lists the remembered peers that are " +
    "away. Osmocom's server tells only the names.",
  options: REST_OPTIONS,

  async run(values): Promise<number> {
    const peers = await (await restClient(values)).peers();
    printResult(values, peers, table(peers));
    return 0;
  },
});
