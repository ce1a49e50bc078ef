// The two halves of the page: banks with their slots, and clients with their modems.
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { clientSlotName } from "../../../../rspro/slots.ts";
import type { Fleet, Group, Modem, Slot, State } from "../fleet.ts";
import { parseSearch } from "../search.ts";
import { cardIn, cardLocation, cardOf, counted, nameOf, STATE_WORDS } from "../words.ts";
import { moveFocus } from "./arrow_keys.ts";
import { Tile, type TileText } from "./tile.tsx";

/** With more tiles than this in a half, each shrinks to its number and shape. */
const MAX_LARGE_TILES = 64;

type Member = Slot | Modem;

/** What differs between the halves. */
interface SectionKind<T> {
  id: string;
  title: string;
  group: string;
  member: string;
  states: State[];
  textOf(member: T): Pick<TileText, "card" | "partner">;
  whenNone: ComponentChildren;
}

const BANKS: SectionKind<Slot> = {
  id: "banks",
  title: "Banks",
  group: "Bank",
  member: "slot",
  states: ["inUse", "mapped", "free", "empty", "offline", "duplicate"],
  textOf: (slot) => ({
    card: cardIn(slot),
    partner: slot.map ? `Modem ${clientSlotName(slot.map.client)}` : "",
  }),
  whenNone: (
    <>
      No bank is connected. Start one with <code>osmo-remsim bankd</code>.
    </>
  ),
};

const CLIENTS: SectionKind<Modem> = {
  id: "clients",
  title: "Clients",
  group: "Client",
  member: "modem",
  states: ["inUse", "mapped", "waiting", "noCard", "offline"],
  textOf: (modem) => ({ card: cardOf(modem), partner: cardLocation(modem) }),
  whenNone: (
    <>
      No client is connected. Start one with <code>osmo-remsim run</code>.
    </>
  ),
};

interface OverviewProps {
  fleet: Fleet;
  typed: string;
  onOpen(name: string): void;
}

export function Overview({ fleet, typed, onOpen }: OverviewProps): VNode {
  const { findsSlot, findsModem } = parseSearch(typed);
  const banks = narrow(fleet.banks, (slot, { peer }) => findsSlot(slot, nameOf(peer)));
  const clients = narrow(fleet.clients, findsModem);
  const found = `${counted(size(banks), "slot")} and ${counted(size(clients), "modem")} found`;
  return (
    <>
      <p role="status" class="unseen">{typed.trim() && found}</p>
      <nav aria-label="Sections">
        <a href="#banks">Banks</a>
        <a href="#clients">Clients</a>
      </nav>
      <div class="sections">
        <Section kind={BANKS} all={fleet.banks} found={banks} onOpen={onOpen} />
        <Section kind={CLIENTS} all={fleet.clients} found={clients} onOpen={onOpen} />
      </div>
    </>
  );
}

interface SectionProps<T> {
  kind: SectionKind<T>;
  all: Group<T>[];
  /** What the search leaves of them. */
  found: Group<T>[];
  onOpen(name: string): void;
}

function Section<T extends Member>({ kind, all, found, onOpen }: SectionProps<T>): VNode {
  const [only, setOnly] = useState<State>();
  const [lastFocused, setLastFocused] = useState<string>();
  const groups = narrow(found, ({ state }) => only === undefined || state === only);
  const shown = groups.flatMap(({ members }) => members);
  // The tiles share one tab stop, or Tab would have to cross a thousand of them.
  const tabStop = shown.find(({ name }) => name === lastFocused) ?? shown[0];
  const isCompact = shown.length > MAX_LARGE_TILES;
  const total = counted(size(all), kind.member);
  return (
    <section id={kind.id} class={isCompact ? "compact" : "large"} aria-label={kind.title}>
      <div class="heading">
        <h2>{kind.title}</h2>
        <span class="hint">
          {shown.length < size(all) ? `${shown.length.toLocaleString("en")} of ${total}` : total}
        </span>
      </div>
      <Legend kind={kind} groups={found} only={only} onPick={setOnly} />
      {shown.length === 0 && (
        <p class="panel nothing">{all.length ? `No ${kind.member} matches.` : kind.whenNone}</p>
      )}
      <p id={`${kind.id}-keys`} hidden>Arrow keys move between them.</p>
      <div
        class="groups"
        role="group"
        aria-label={counted(shown.length, kind.member)}
        aria-describedby={`${kind.id}-keys`}
        onKeyDown={moveFocus}
        onFocusIn={({ target }) => setLastFocused((target as HTMLButtonElement).value)}
      >
        {groups.map((group) => (
          <div key={group.id} class="panel group">
            <GroupHeading noun={kind.group} group={group} />
            <div class="tiles">
              {group.members.map((member) => (
                <Tile
                  key={member.name}
                  name={member.name}
                  noun={kind.member}
                  state={member.state}
                  {...kind.textOf(member)}
                  isCompact={isCompact}
                  isTabStop={member === tabStop}
                  onOpen={onOpen}
                />
              ))}
            </div>
          </div>
        ))}
      </div>
    </section>
  );
}

interface LegendProps<T> {
  kind: SectionKind<T>;
  groups: Group<T>[];
  only: State | undefined;
  onPick(state: State | undefined): void;
}

/** Explains the shapes, counts each state, and filters by it. */
function Legend<T extends Member>({ kind, groups, only, onPick }: LegendProps<T>): VNode {
  const byState = Map.groupBy(groups.flatMap(({ members }) => members), ({ state }) => state);
  const states = kind.states.filter((state) =>
    state !== "duplicate" || byState.has(state) || state === only
  );
  return (
    <div class="legend" role="group" aria-label={`Filter the ${kind.member}s`}>
      {states.map((state) => (
        <button
          key={state}
          type="button"
          class={`badge ${state}`}
          aria-pressed={state === only}
          onClick={() => onPick(state === only ? undefined : state)}
        >
          {STATE_WORDS[state]} <b>{(byState.get(state)?.length ?? 0).toLocaleString("en")}</b>
        </button>
      ))}
    </div>
  );
}

function GroupHeading(
  { noun, group: { id, peer } }: { noun: string; group: Group<Member> },
): VNode {
  return (
    <div class="who">
      <h3>{noun} {id}</h3>
      {peer
        ? (
          <>
            <bdi class="name" title={nameOf(peer)}>{nameOf(peer)}</bdi>
            <span class="link">{peer.address}{peer.encrypted && <span class="tls">TLS</span>}</span>
          </>
        )
        : <span class="badge offline">Offline</span>}
    </div>
  );
}

function narrow<T>(groups: Group<T>[], keep: (member: T, group: Group<T>) => boolean): Group<T>[] {
  return groups
    .map((group) => ({ ...group, members: group.members.filter((member) => keep(member, group)) }))
    .filter(({ members }) => members.length > 0);
}

function size<T>(groups: Group<T>[]): number {
  return groups.reduce((sum, { members }) => sum + members.length, 0);
}
