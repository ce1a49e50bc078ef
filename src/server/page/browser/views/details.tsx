// The sheet of one slot or modem: what is known of it, and the changes that can be made.
import type { VNode } from "preact";
import type { MapRow } from "../../../../api/types.ts";
import type { Api } from "../api.ts";
import { sourceOf } from "../changes.ts";
import { cardsFor, modemsFor } from "../choices.ts";
import type { Fleet, Modem, Slot } from "../fleet.ts";
import { type Controls, Footer, Sheet } from "./dialog.tsx";
import { ModemFacts, SlotFacts } from "./facts.tsx";
import { GuardedButton } from "./guarded_button.tsx";
import { History } from "./history.tsx";
import { Picker } from "./picker.tsx";
import { ProblemList } from "./problem_list.tsx";
import { Badge } from "./tile.tsx";

const MAX_DUPLICATES_NAMED = 8;

interface Common {
  fleet: Fleet;
  controls: Controls;
}

interface DetailsProps extends Common {
  /** Of a slot or a modem. */
  name: string;
  api: Api;
  onClose(): void;
}

export function Details({ name, api, onClose, ...common }: DetailsProps): VNode {
  const slot = common.fleet.slots.get(name);
  const modem = common.fleet.modems.get(name);
  const member = slot ?? modem;
  return (
    <Sheet
      title={`${name.startsWith("B") ? "Slot" : "Modem"} ${name}`}
      badge={member && <Badge state={member.state} />}
      onClose={onClose}
    >
      {member && <ProblemList problems={member.problems} viewer={name} />}
      {slot && <SlotDetails slot={slot} {...common} />}
      {modem && <ModemDetails modem={modem} {...common} />}
      {!member && <p class="hint">The server no longer knows of it.</p>}
      <History api={api} name={name} />
      {!member && <Footer controls={common.controls}>{null}</Footer>}
    </Sheet>
  );
}

function SlotDetails({ slot, fleet, controls }: Common & { slot: Slot }): VNode {
  const { card, map } = slot;
  const isBySlot = "bank" in sourceOf(slot);
  const unmap = map && <Unmap map={map} controls={controls} />;
  return (
    <>
      <SlotFacts slot={slot} fleet={fleet} />
      {card?.duplicate
        ? (
          <>
            <Duplicates slot={slot} fleet={fleet} />
            <Footer controls={controls}>{unmap}</Footer>
          </>
        )
        : (
          <Picker
            title={map ? "Move to another modem" : "Give to a modem"}
            note={isBySlot ? "The modem gets whichever card is in this slot." : undefined}
            placeholder="Name, or a number such as 23:0"
            noun="modem"
            advice="Type its number, such as 23:0, if it is not connected yet."
            verb={map ? "Move" : "Map"}
            find={(typed) => modemsFor(slot, fleet, typed)}
            controls={controls}
          >
            {unmap}
          </Picker>
        )}
    </>
  );
}

function Duplicates({ slot, fleet }: { slot: Slot; fleet: Fleet }): VNode {
  const names = [...fleet.slots.values()]
    .filter((other) => other !== slot && other.card?.iccid === slot.card?.iccid)
    .map(({ name }) => name);
  return (
    <p class="hint">
      The same ICCID is in {names.slice(0, MAX_DUPLICATES_NAMED).join(", ")}
      {names.length > MAX_DUPLICATES_NAMED && " and more"}. To map this card by its slot, type{" "}
      {slot.name} in “New map”.
    </p>
  );
}

function ModemDetails({ modem, fleet, controls }: Common & { modem: Modem }): VNode {
  const { map } = modem;
  return (
    <>
      <ModemFacts modem={modem} fleet={fleet} />
      <Picker
        title={map ? "Swap for another card" : "Choose a card"}
        placeholder="ICCID, label, or a slot such as B1:0"
        noun="card"
        advice="Type a whole ICCID for a card that is in no bank yet."
        verb={map ? "Swap" : "Map"}
        find={(typed) => cardsFor(modem, fleet, typed)}
        controls={controls}
      >
        {map && <Unmap map={map} controls={controls} />}
      </Picker>
    </>
  );
}

function Unmap({ map, controls }: { map: MapRow; controls: Controls }): VNode {
  return (
    <GuardedButton
      class="danger"
      isLocked={controls.isLocked}
      isCovered={controls.isCovered}
      onPress={() => controls.onChange({ client: map.client })}
    >
      {map.lease ? "End lease" : "Unmap"}
    </GuardedButton>
  );
}
