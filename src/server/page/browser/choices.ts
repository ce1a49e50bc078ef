// What a card or a modem can be mapped to.
import type { ClientSlot } from "../../../rspro/messages.ts";
import { clientSlotName } from "../../../rspro/slots.ts";
import { parseIccid } from "../../../iso7816/iccid.ts";
import { type Change, type Source, sourceName, sourceOf } from "./changes.ts";
import type { Fleet, Modem, Slot, State } from "./fleet.ts";
import { parseModem, parseSearch } from "./search.ts";
import { cardIn, nameOf } from "./words.ts";

/** Shorter digits are taken for the start of a search, not for a card that is in no bank. */
const WHOLE_ICCID_DIGITS = 18;
/** What can be had without taking it from someone comes first. */
const ORDER: State[] = ["free", "noCard", "waiting", "mapped", "inUse", "offline"];

export interface Choice {
  /** Names both ends, so that a choice lapses when another card is put in its slot. */
  key: string;
  change: Change;
  title: string;
  note: string;
  state: State;
  /** The modem has a map, which this replaces. */
  isSwap: boolean;
}

export function modemsFor(slot: Slot, fleet: Fleet, typed: string): Choice[] {
  const { findsModem } = parseSearch(withRole("C", typed));
  const source = sourceOf(slot);
  const choices = [...fleet.modems.values()]
    .filter((modem) => modem.slot !== slot && findsModem(modem))
    .map((modem): Choice => ({
      ...link(fleet, modem.id, source),
      title: modem.name,
      note: [nameOf(modem.peer), modem.iccid ?? modem.slot?.name].filter(Boolean).join(" · "),
      state: modem.state,
    }));
  const id = parseModem(typed);
  if (id && !fleet.modems.has(clientSlotName(id))) {
    const note = "Gets the card when it connects";
    choices.push({ ...link(fleet, id, source), title: clientSlotName(id), note, state: "offline" });
  }
  return inOrder(choices);
}

export function cardsFor(modem: Modem, fleet: Fleet, typed: string): Choice[] {
  const { findsSlot } = parseSearch(withRole("B", typed));
  const slots = [...fleet.slots.values()];
  const choices = fleet.banks
    .flatMap(({ peer, members }) => members.filter((slot) => findsSlot(slot, nameOf(peer))))
    .filter((slot) => slot !== modem.slot && ["free", "mapped", "inUse"].includes(slot.state))
    .filter(({ card }) => !card?.duplicate)
    .map((slot): Choice => ({
      ...link(fleet, modem.id, sourceOf(slot)),
      title: cardIn(slot),
      note: `Slot ${slot.name}${slot.map ? ` · modem ${clientSlotName(slot.map.client)}` : ""}`,
      state: slot.state,
    }));
  const iccid = wholeIccid(typed);
  if (iccid && iccid !== modem.iccid && !slots.some(({ card }) => card?.iccid?.includes(iccid))) {
    const note = "No bank has this card: check the digits. The map would wait for it";
    choices.push({ ...link(fleet, modem.id, { iccid }), title: iccid, note, state: "waiting" });
  }
  return inOrder(choices);
}

/** In a list of one kind, `1:2` is not ambiguous. */
function withRole(role: "B" | "C", typed: string): string {
  return typed.replace(/^\s*(?=\d+:)/, role);
}

function link(
  { modems }: Fleet,
  client: ClientSlot,
  source: Source,
): Pick<Choice, "key" | "change" | "isSwap"> {
  const name = clientSlotName(client);
  const isSwap = modems.get(name)?.map !== undefined;
  return { key: `${name} ${sourceName(source)}`, change: { client, source }, isSwap };
}

function wholeIccid(typed: string): string | undefined {
  try {
    const iccid = parseIccid(typed);
    return iccid.length >= WHOLE_ICCID_DIGITS ? iccid : undefined;
  } catch {
    return undefined;
  }
}

function inOrder(choices: Choice[]): Choice[] {
  return choices.sort((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state));
}
