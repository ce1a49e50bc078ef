import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Poller, PollState } from "../poller.ts";
import { timeOf } from "../words.ts";
import { Overview } from "./overview.tsx";
import { Sheet } from "./sheet.tsx";
import { TokenForm } from "./token_form.tsx";

const NEWS_SHOWN_MS = 8000;

export function App({ poller }: { poller: Poller }): VNode {
  const [{ fleet, error, staleSince }, setState] = useState(poller.state);
  const [typed, setTyped] = useState("");
  /** The name of the slot or modem whose sheet is open. */
  const [opened, setOpened] = useState<string>();
  const [news, setNews] = useState("");
  const needsToken = error?.failure === "token";
  const trouble = error && !needsToken ? describeTrouble({ fleet, error, staleSince }) : "";
  const status = !trouble ? "Live" : error?.failure === "lost" ? "Server lost" : "Refused";

  useLayoutEffect(() => void (poller.onChange = () => setState(poller.state)), [poller]);
  useEffect(() => {
    document.title = `${trouble ? `${status} · ` : ""}osmo-remsim`;
    if (needsToken) setOpened(undefined);
  }, [trouble, status, needsToken]);
  useEffect(() => {
    const timer = setTimeout(() => setNews(""), NEWS_SHOWN_MS);
    return () => clearTimeout(timer);
  }, [news]);

  const signIn = (token: string | undefined): Promise<PollState> => {
    poller.api.setToken(token);
    return poller.refresh();
  };
  return (
    <>
      <header>
        <div class="bar">
          <h1>
            <img src="icon.svg" alt="" width="26" height="26" />osmo-remsim
          </h1>
          {fleet && <SearchBox typed={typed} onType={setTyped} />}
          <div class="session">
            {(fleet || trouble) && (
              <span class={`badge ${trouble ? "lost" : "live"}`}>
                {status}
              </span>
            )}
            {fleet && poller.api.hasToken && (
              <button
                type="button"
                onClick={() => signIn(undefined)}
              >
                Sign out
              </button>
            )}
          </div>
        </div>
        <div role="alert">{trouble && <p class="banner">{trouble}</p>}</div>
      </header>
      <main class={trouble ? "stale" : undefined}>
        {needsToken && <TokenForm onSubmit={signIn} />}
        {!fleet && !error && <p class="hint">Loading…</p>}
        {fleet && <Overview fleet={fleet} typed={typed} onOpen={setOpened} />}
      </main>
      {fleet && opened && (
        <Sheet
          key={opened}
          name={opened}
          poller={poller}
          fleet={fleet}
          trouble={trouble}
          onDone={setNews}
          onClose={() => setOpened(undefined)}
        />
      )}
      <div role="status">{news && <p class="news">{news}</p>}</div>
    </>
  );
}

function describeTrouble({ fleet, error, staleSince }: PollState): string {
  const age = fleet && staleSince ? ` This is how things stood at ${timeOf(staleSince)}.` : "";
  return `${error!.message}.${age} Trying again…`;
}

function SearchBox({ typed, onType }: { typed: string; onType(typed: string): void }): VNode {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const focusOnSlash = (event: KeyboardEvent): void => {
      if (event.key !== "/" || (event.target as Element).closest("input, dialog")) return;
      event.preventDefault();
      input.current?.focus();
      input.current?.select();
    };
    addEventListener("keydown", focusOnSlash);
    return () => removeEventListener("keydown", focusOnSlash);
  }, []);
  return (
    <div role="search">
      <input
        ref={input}
        type="search"
        aria-label="Search"
        aria-keyshortcuts="/"
        placeholder="Search by ICCID, slot or name"
        autocomplete="off"
        spellcheck={false}
        value={typed}
        onInput={({ currentTarget }) => onType(currentTarget.value)}
      />
    </div>
  );
}
