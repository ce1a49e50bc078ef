import { isDeepStrictEqual } from "node:util";
import { identity } from "../support/peers.ts";
import { until } from "../support/wait.ts";
import { BankServer } from "../support/harness.ts";

/** A scripted server that announces our additions, and so gets reports of cards. */
export class ReportingServer extends BankServer {
  additions = {};

  override onMessage(connection, { kind }) {
    if (kind !== "connectBankReq") return;
    const body = { identity: identity("remsimServer"), result: "ok", additions: this.additions };
    connection.send("connectBankRes", body);
  }

  /** A slot's reports on the latest link, with text in place of bytes. */
  reports(slotNr) {
    return (this.connections.at(-1)?.received("cardInd") ?? [])
      .map(({ msg }) => msg.body)
      .filter((body) => body.slotNr === slotNr)
      .map(({ reader, atr, ...rest }) => (
        { ...rest, reader: reader && new TextDecoder().decode(reader), atr: atr?.toHex() }
      ));
  }

  /** Waits until a slot's latest report has these fields. */
  expectCard(slotNr, fields) {
    const what = () => `${Deno.inspect(fields)} in ${Deno.inspect(this.reports(slotNr))}`;
    return until(what, () => {
      const last = this.reports(slotNr).at(-1);
      return last && Object.keys(fields).every((key) =>
        isDeepStrictEqual(last[key], fields[key])
      ) && last;
    });
  }
}
