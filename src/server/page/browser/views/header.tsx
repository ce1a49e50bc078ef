// The bar at the top of the page, with the state of the connection to the server.
import type { ComponentChildren, VNode } from "preact";
import { useEffect, useLayoutEffect, useRef } from "preact/hooks";
import type { Poller, PollState } from "../poller.ts";
import { counted, timeOf } from "../words.ts";
import { GuardedButton } from "./guarded_button.tsx";

interface HeaderProps {
  poller: Poller;
  /** A dialog is in front of it. */
  isCovered?: boolean;
  children?: ComponentChildren;
}

export function Header({ poller, isCovered, children }: HeaderProps): VNode {
  const { fleet, error } = poller.state;
  const outage = describeOutage(poller.state);
  const status = !outage ? "Live" : error?.failure === "lost" ? "Server lost" : "Refused";
  const alarm = outage ? status : fleet?.problemCount ? counted(fleet.problemCount, "problem") : "";
  useLayoutEffect(() => void (document.title = `${alarm && `${alarm} · `}osmo-remsim`), [alarm]);
  return (
    <header>
      <div class="bar">
        <h1>
          <img src="icon.svg" alt="" width="26" height="26" />osmo-remsim
        </h1>
        {children}
        <div class="session">
          {(fleet || outage) && <span class={`badge ${outage ? "lost" : "live"}`}>{status}</span>}
          {poller.api.hasToken && error?.failure !== "token" && (
            <GuardedButton
              isCovered={isCovered}
              onPress={() => poller.signOut()}
            >
              Sign out
            </GuardedButton>
          )}
        </div>
      </div>
      <div role="alert">{outage && <p class="banner">{outage}</p>}</div>
    </header>
  );
}

/** Why the page is not live. Empty if it is, or if only the token is missing. */
export function describeOutage({ fleet, error, staleSince }: PollState): string {
  if (!error || error.failure === "token") return "";
  const age = fleet && staleSince ? ` This is how things stood at ${timeOf(staleSince)}.` : "";
  return `${error.message}.${age} Trying again…`;
}

export function SearchBox(
  { typed, onType }: { typed: string; onType(typed: string): void },
): VNode {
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
        placeholder="Search by ICCID, slot, name or label"
        autocomplete="off"
        spellcheck={false}
        value={typed}
        onInput={({ currentTarget }) => onType(currentTarget.value)}
      />
    </div>
  );
}
