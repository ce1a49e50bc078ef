// What the sheet of a slot or a modem holds.
import type { ComponentChildren, VNode } from "preact";
import { clientSlotName } from "../../../../rspro/slots.ts";
import { printable } from "../../../../text/printable.ts";
import type { MapRow, PeerRow } from "../../../../api/types.ts";
import { type Change, sourceOf } from "../changes.ts";
import { cardsFor, modemsFor } from "../choices.ts";
import type { Fleet, Modem, Slot } from "../fleet.ts";
import { cardIn, cardLocation, cardOf, nameOf, timeOf } from "../words.ts";
import { Picker } from "./picker.tsx";
import { CardText } from "./tile.tsx";

interface Common {
  fleet: Fleet;
  /** Nothing can be changed now. */
  isLocked: boolean;
  onChange(change: Change): void;
}

export function SlotDetails({ slot, fleet, ...controls }: Common & { slot: Slot }): VNode {
  const { card, map } = slot;
  const twins = [...fleet.slots.values()]
    .filter((other) => other !== slot && other.card?.iccid === card?.iccid);
  const isBySlot = "bank" in sourceOf(slot);
  return (
    <>
      <dl>
        <Fact name="Card">
          <CardText text={cardIn(slot)} />
        </Fact>
        <Fact name="Modem">{map && `${clientSlotName(map.client)}, ${kindOf(map)}`}</Fact>
        <Fact name="Reader">{card?.reader && <bdi>{printable(card.reader)}</bdi>}</Fact>
        <Fact name="ATR">{card?.atr && <code>{card.atr}</code>}</Fact>
        <PeerFacts role="Bank" peer={fleet.banks.find(({ id }) => id === slot.id.bankId)?.peer} />
      </dl>
      {card?.duplicate && (
        <p class="problem">
          The same ICCID is in {twins.slice(0, 8).map(({ name }) => name).join(", ")}
          {twins.length > 8 && " and more"}. None of them is given out by ICCID until only one is
          left.
        </p>
      )}
      {card?.duplicate ? <Unmap map={map} {...controls} /> : (
        <Picker
          title={map ? "Move to another modem" : "Give to a modem"}
          note={isBySlot ? "The modem gets whichever card is in this slot." : undefined}
          placeholder="Name, or a number such as 23:0"
          whenNone="No modem matches. Type its number, such as 23:0, if it is not connected yet."
          verb={map ? "Move" : "Map"}
          find={(typed) => modemsFor(slot, fleet, typed)}
          {...controls}
        >
          <Unmap map={map} {...controls} />
        </Picker>
      )}
    </>
  );
}

export function ModemDetails({ modem, fleet, ...controls }: Common & { modem: Modem }): VNode {
  const { map, peer } = modem;
  return (
    <>
      <dl>
        <Fact name="Card">
          <CardText text={cardOf(modem)} />
        </Fact>
        <Fact name="Map">{map && `${cardLocation(modem)}, ${kindOf(map)}`}</Fact>
        <PeerFacts role="Client" peer={peer} />
      </dl>
      <Picker
        title={map ? "Swap for another card" : "Choose a card"}
        placeholder="ICCID, or a slot such as B1:0"
        whenNone="No card matches. Type a whole ICCID for a card that is in no bank yet."
        verb={map ? "Swap" : "Map"}
        find={(typed) => cardsFor(modem, fleet, typed)}
        {...controls}
      >
        <Unmap map={map} {...controls} />
      </Picker>
    </>
  );
}

function kindOf({ iccid }: MapRow): string {
  return iccid ? "mapped by ICCID" : "mapped by slot";
}

function Unmap(
  { map, isLocked, onChange }: Omit<Common, "fleet"> & { map?: MapRow },
): VNode | null {
  if (!map) return null;
  const unmap = (): void => onChange({ client: map.client });
  return <button type="button" class="danger" disabled={isLocked} onClick={unmap}>Unmap</button>;
}

function PeerFacts({ role, peer }: { role: string; peer: PeerRow | undefined }): VNode {
  if (!peer) return <Fact name={role}>Not connected to the server</Fact>;
  const { software, swVersion } = peer.component_id;
  return (
    <>
      <Fact name={role}>
        <bdi>{nameOf(peer)}</bdi> <bdi class="hint">{printable(`${software} ${swVersion}`)}</bdi>
      </Fact>
      <Fact name="Link">
        {peer.address}, {peer.encrypted ? "encrypted" : "not encrypted"}, since{" "}
        {timeOf(new Date(peer.since))}
      </Fact>
    </>
  );
}

/** A fact that is not known is left out. */
function Fact({ name, children }: { name: string; children: ComponentChildren }): VNode | null {
  if (!children) return null;
  return (
    <>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </>
  );
}
