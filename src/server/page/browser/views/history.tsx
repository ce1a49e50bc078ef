import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { printable } from "../../../../text/printable.ts";
import type { HistoryRow } from "../../../../api/types.ts";
import { type Api, ApiError } from "../api.ts";
import { timeOf } from "../words.ts";

const ROWS_SHOWN = 5;
const POLL_MS = 2000;

/** The last few events of a slot or a modem, newest first. */
export function History({ api, name }: { api: Api; name: string }): VNode {
  const [rows, setRows] = useState<HistoryRow[] | ApiError>();
  useEffect(() => {
    const closed = new AbortController();
    const poll = async (): Promise<void> => {
      if (closed.signal.aborted) return;
      if (!document.hidden) setRows(await api.history(name, ROWS_SHOWN).catch((error) => error));
      setTimeout(poll, POLL_MS);
    };
    poll();
    return () => closed.abort();
  }, [api, name]);

  return (
    <section class="history" aria-labelledby="history-title">
      <h3 id="history-title">History</h3>
      {Array.isArray(rows) && rows.length > 0
        ? (
          <ol>
            {rows.toReversed().map(({ time, text, by }, index) => (
              <li key={index}>
                <time class="hint" datetime={time}>{timeOf(time)}</time>{" "}
                <bdi>{printable(text)}</bdi>
                {by && !text.includes(by) && <span class="hint">{` from ${printable(by)}`}</span>}
              </li>
            ))}
          </ol>
        )
        : <p class="hint">{whyNoRows(rows)}</p>}
    </section>
  );
}

function whyNoRows(rows: HistoryRow[] | ApiError | undefined): string {
  if (rows instanceof ApiError) return `Cannot read the history. ${rows.message}.`;
  return rows ? "Nothing is recorded yet." : "Loading…";
}
