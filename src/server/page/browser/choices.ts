// What a card or a modem can be mapped to.
import type { ClientSlot } from "../../../rspro/messages.ts";
import { clientSlotName } from "../../../rspro/slots.ts";
import { parseIccid } from "../../../iso7816/iccid.ts";
import { type Change, type Source, sourceName, sourceOf } from "./changes.ts";
import type { Fleet, Modem, Slot, State } from "./fleet.ts";
import { parseModem, parseSearch } from "./search.ts";
import { cardIn, eidOf, labelTexts, leaseOf, modemOf, nameOf } from "./words.ts";

/** Shorter digits are taken for the start of a search, not for a card that is in no bank. */
const WHOLE_ICCID_DIGITS = 18;
/** Choices that take nothing from anyone come first. */
const ORDER: State[] = ["free", "noCard", "waiting", "mapped", "inUse", "problem", "offline"];

export interface Choice {
  /** Changes when another card is put in the slot or the modem gains a map, which deselects it. */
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
    .filter((modem) => !(modem.map && modem.slot === slot) && findsModem(modem))
    .map((modem): Choice => ({
      ...choiceOf(fleet, modem.id, source),
      title: modem.name,
      note: joinNotes(
        modem.alias,
        nameOf(modem.peer),
        modem.iccid ?? modem.slot?.name,
        leaseOf(modem.map),
      ),
      state: modem.state,
    }));
  const id = parseModem(typed);
  if (id && !fleet.modems.has(clientSlotName(id))) {
    const note = "Gets the card when it connects";
    choices.push({
      ...choiceOf(fleet, id, source),
      title: clientSlotName(id),
      note,
      state: "offline",
    });
  }
  return inOrder(choices);
}

export function cardsFor(modem: Modem, fleet: Fleet, typed: string): Choice[] {
  const { findsSlot } = parseSearch(withRole("B", typed));
  const slots = [...fleet.slots.values()];
  const choices = fleet.banks
    .flatMap(({ peer, members }) => members.filter((slot) => findsSlot(slot, nameOf(peer))))
    .filter((slot) => !(modem.map && modem.slot === slot))
    .filter(({ card }) => card && card.present !== false && !card.duplicate)
    .map((slot): Choice => ({
      ...choiceOf(fleet, modem.id, sourceOf(slot)),
      title: cardIn(slot),
      note: joinNotes(
        `Slot ${slot.name}`,
        eidOf(slot),
        modemOf(slot),
        leaseOf(slot.map),
        ...labelTexts(slot.labels),
      ),
      state: slot.state,
    }));
  const iccid = wholeIccid(typed);
  if (iccid && iccid !== modem.iccid && !slots.some(({ card }) => card?.iccid?.includes(iccid))) {
    const note = "No bank has this card: check the digits. The map would wait for it";
    choices.push({ ...choiceOf(fleet, modem.id, { iccid }), title: iccid, note, state: "waiting" });
  }
  return inOrder(choices);
}

function joinNotes(...notes: (string | undefined)[]): string {
  return notes.filter(Boolean).join(" · ");
}

/** Puts B or C before a bare `1:2`, which is not ambiguous in a list of only slots or only modems. */
function withRole(role: "B" | "C", typed: string): string {
  return typed.replace(/^\s*(?=\d+:)/, role);
}

function choiceOf(
  { modems }: Fleet,
  client: ClientSlot,
  source: Source,
): Pick<Choice, "key" | "change" | "isSwap"> {
  const name = clientSlotName(client);
  const isSwap = modems.get(name)?.map !== undefined;
  return { key: `${name} ${sourceName(source)} ${isSwap}`, change: { client, source }, isSwap };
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
