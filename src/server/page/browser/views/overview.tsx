// The body of the page: the problems that have no tile, the banks, and the clients.
import type { VNode } from "preact";
import { type Fleet, type Modem, type Slot, type State, usesItsSlot } from "../fleet.ts";
import { parseSearch } from "../search.ts";
import {
  activityOf,
  cardIn,
  cardLocation,
  cardOf,
  counted,
  eidOf,
  modemOf,
  nameOf,
} from "../words.ts";
import { ProblemList } from "./problem_list.tsx";
import { countMembers, narrow, Section, type SectionKind } from "./section.tsx";

/** How many of the problems without a tile are listed, and how many while only problems show. */
const OTHER_PROBLEMS_SHOWN = { usually: 3, filtered: 100 };

/** What the operator has narrowed the page to. */
export interface Filter {
  typed: string;
  onlyProblems: boolean;
  /** The one state that each section shows. */
  banks?: State;
  clients?: State;
}

export const NO_FILTER: Filter = { typed: "", onlyProblems: false };

const BANKS: SectionKind<Slot> = {
  id: "banks",
  title: "Banks",
  group: "Bank",
  member: "slot",
  states: ["inUse", "mapped", "free", "empty", "offline"],
  rareStates: ["duplicate", "problem"],
  textOf: (slot) => ({
    card: cardIn(slot),
    alias: eidOf(slot),
    partner: modemOf(slot),
  }),
  activityOf: ({ card }) => activityOf(card),
  command: "osmo-remsim bankd",
};

const CLIENTS: SectionKind<Modem> = {
  id: "clients",
  title: "Clients",
  group: "Client",
  member: "modem",
  states: ["inUse", "mapped", "waiting", "noCard", "offline"],
  rareStates: ["problem"],
  textOf: (modem) => ({ card: cardOf(modem), alias: modem.alias, partner: cardLocation(modem) }),
  activityOf: (modem) => usesItsSlot(modem) ? activityOf(modem.slot?.card) : "",
  command: "osmo-remsim run",
};

interface OverviewProps {
  fleet: Fleet;
  filter: Filter;
  onFilter(filter: Filter): void;
  onOpen(name: string): void;
}

export function Overview(props: OverviewProps): VNode {
  const { fleet, filter: { typed, onlyProblems } } = props;
  const { findsSlot, findsModem, findsProblem } = parseSearch(typed);
  const passes = ({ problems }: Slot | Modem): boolean => !onlyProblems || problems.length > 0;
  const banks = narrow(
    fleet.banks,
    (slot, { peer }) => passes(slot) && findsSlot(slot, nameOf(peer)),
  );
  const clients = narrow(fleet.clients, (modem) => passes(modem) && findsModem(modem));
  const others = fleet.otherProblems.filter((problem) =>
    problem.where === "server" || findsProblem(problem, fleet.labels[problem.where])
  );
  const found = `${counted(countMembers(banks), "slot")} and ` +
    `${counted(countMembers(clients), "modem")} found`;
  return (
    <>
      <p role="status" class="unseen">{(typed.trim() || onlyProblems) && found}</p>
      <nav aria-label="Sections">
        <a href="#banks">Banks</a>
        <a href="#clients">Clients</a>
      </nav>
      <ProblemList
        problems={others}
        limit={OTHER_PROBLEMS_SHOWN[onlyProblems || typed.trim() ? "filtered" : "usually"]}
      />
      <div class="sections">
        <Section kind={BANKS} all={fleet.banks} found={banks} {...props} />
        <Section kind={CLIENTS} all={fleet.clients} found={clients} {...props} />
      </div>
    </>
  );
}
