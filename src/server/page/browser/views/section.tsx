// One section of the page: the banks with their slots, or the clients with their modems.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Fleet, Group, Modem, Slot, State } from "../fleet.ts";
import {
  counted,
  describeProblem,
  formatCount,
  labelTexts,
  leaseOf,
  nameOf,
  STATE_WORDS,
  timeOf,
} from "../words.ts";
import { moveFocus } from "./arrow_keys.ts";
import type { Filter } from "./overview.tsx";
import { ProblemList } from "./problem_list.tsx";
import { Tile, type TileText } from "./tile.tsx";

/** With more tiles than this in a section, each shrinks to its number and shape. */
const MAX_LARGE_TILES = 64;
/** While only problems show, up to this many tiles keep their size, and so their text. */
const MAX_LARGE_PROBLEM_TILES = 256;

type Member = Slot | Modem;

/** What differs between the two sections. */
export interface SectionKind<T> {
  id: "banks" | "clients";
  title: string;
  group: string;
  member: string;
  states: State[];
  /** The legend has these only while they occur. */
  rareStates: State[];
  textOf(member: T): Pick<TileText, "card" | "alias" | "partner">;
  activityOf(member: T): string;
  /** The command that starts such a peer. */
  command: string;
}

interface SectionProps<T> {
  kind: SectionKind<T>;
  fleet: Fleet;
  all: Group<T>[];
  /** What the search and the filter for problems leave of them. */
  found: Group<T>[];
  filter: Filter;
  onFilter(filter: Filter): void;
  onOpen(name: string): void;
}

export function Section<T extends Member>(props: SectionProps<T>): VNode {
  const { kind, fleet, all, found, filter, onOpen } = props;
  const [lastFocused, setLastFocused] = useState<string>();
  const groups = narrow(found, ({ state }) => state === (filter[kind.id] ?? state));
  const shown = groups.flatMap(({ members }) => members);
  // The tiles share one tab stop, or Tab would have to cross a thousand of them.
  const tabStop = shown.find(({ name }) => name === lastFocused) ?? shown[0];
  const isCompact =
    shown.length > (filter.onlyProblems ? MAX_LARGE_PROBLEM_TILES : MAX_LARGE_TILES);
  // Among small tiles, the first ones that have a problem's text to show stay large.
  const withText = groups.flatMap(({ name, members }) =>
    members.filter(({ problems }) => problems.some(({ where }) => where !== name))
  );
  const large = new Set(isCompact ? withText.slice(0, MAX_LARGE_TILES) : shown);
  const total = counted(countMembers(all), kind.member);
  return (
    <section id={kind.id} class={isCompact ? "compact" : "large"} aria-label={kind.title}>
      <div class="heading">
        <h2>{kind.title}</h2>
        <span class="hint">
          {shown.length < countMembers(all) ? `${formatCount(shown.length)} of ${total}` : total}
        </span>
      </div>
      <Legend {...props} />
      {shown.length === 0 && <NoTiles {...props} />}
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
            <GroupHeading noun={kind.group} group={group} fleet={fleet} />
            <ProblemList problems={group.problems} viewer={group.name} />
            <div class="tiles">
              {group.members.map((member) => (
                <Tile
                  key={member.name}
                  name={member.name}
                  noun={kind.member}
                  state={member.state}
                  {...kind.textOf(member)}
                  lease={leaseOf(member.map)}
                  labels={labelTexts(member.labels).join(", ")}
                  // The count changes all the time, and must not redraw a thousand small tiles.
                  activity={large.has(member) ? kind.activityOf(member) : ""}
                  problems={problemsOf(member, group)}
                  isSmall={!large.has(member)}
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

/** One line for each problem. A bank's own are told in full above its tiles, so not on each. */
function problemsOf({ name, problems }: Member, group: Group<Member>): string {
  const lines = problems.map((problem) =>
    problem.where === group.name
      ? `Bank ${group.id} has a problem.`
      : describeProblem(problem, name)
  );
  return [...new Set(lines)].join("\n");
}

/** Explains the shapes, counts each state, and filters by it. */
function Legend<T extends Member>({ kind, found, filter, onFilter }: SectionProps<T>): VNode {
  const only = filter[kind.id];
  const byState = Map.groupBy(found.flatMap(({ members }) => members), ({ state }) => state);
  const rareStates = kind.rareStates.filter((state) => byState.has(state) || state === only);
  return (
    <div class="legend" role="group" aria-label={`Filter the ${kind.member}s`}>
      {[...kind.states, ...rareStates].map((state) => (
        <button
          key={state}
          type="button"
          class={`badge ${state}`}
          aria-pressed={state === only}
          data-focus-fallback
          onClick={() => onFilter({ ...filter, [kind.id]: state === only ? undefined : state })}
        >
          {STATE_WORDS[state]} <b>{formatCount(byState.get(state)?.length ?? 0)}</b>
        </button>
      ))}
    </div>
  );
}

/** Says why a section is empty: there is nothing, or the filter hides it all. */
function NoTiles<T extends Member>({ kind, all, filter, onFilter }: SectionProps<T>): VNode {
  const { typed, onlyProblems, [kind.id]: state } = filter;
  const conditions = [
    typed.trim() && `matches “${typed.trim()}”`,
    onlyProblems && "has a problem",
    state && `has the state “${STATE_WORDS[state]}”`,
  ].filter(Boolean);
  const showAll = (): void =>
    onFilter({ ...filter, typed: "", onlyProblems: false, [kind.id]: undefined });
  return (
    <div class="panel nothing">
      {conditions.length > 0 && <p>No {kind.member} {conditions.join(" and ")}.</p>}
      {all.length > 0
        ? (
          <button type="button" onClick={showAll}>
            Show {counted(countMembers(all), kind.member)}
          </button>
        )
        : (
          <p>
            No {kind.group.toLowerCase()} is connected. Start one with <code>{kind.command}</code>.
          </p>
        )}
    </div>
  );
}

function GroupHeading(
  { noun, group, fleet }: { noun: string; group: Group<Member>; fleet: Fleet },
): VNode {
  const { id, peer } = group;
  const lastSeen = peer
    ? undefined
    : [group, ...group.members].flatMap(({ name }) => fleet.lastSeen.get(name) ?? []).sort().at(-1);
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
      {lastSeen && <span class="link">Last seen {timeOf(lastSeen)}</span>}
    </div>
  );
}

/** The groups with only the members to keep, and without the groups that this leaves empty. */
export function narrow<T>(
  groups: Group<T>[],
  keep: (member: T, group: Group<T>) => boolean,
): Group<T>[] {
  return groups
    .map((group) => ({ ...group, members: group.members.filter((member) => keep(member, group)) }))
    .filter(({ members }) => members.length > 0);
}

export function countMembers<T>(groups: Group<T>[]): number {
  return groups.reduce((sum, { members }) => sum + members.length, 0);
}
