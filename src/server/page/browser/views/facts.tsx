// The table of what is known of a slot or a modem.
import type { ComponentChildren, VNode } from "preact";
import { printable } from "../../../../text/printable.ts";
import type { Labels } from "../../../../api/labels.ts";
import type { CardRow, MapRow, PeerRow } from "../../../../api/types.ts";
import { type Fleet, type Modem, type Slot, usesItsSlot } from "../fleet.ts";
import {
  cardIn,
  cardLocation,
  cardOf,
  formatCount,
  labelTexts,
  leaseOf,
  modemOf,
  nameOf,
  timeOf,
} from "../words.ts";
import { CardText } from "./tile.tsx";

export function SlotFacts({ slot, fleet }: { slot: Slot; fleet: Fleet }): VNode {
  const { card, map, labels, id: { bankId } } = slot;
  return (
    <dl>
      <CardFacts text={cardIn(slot)} card={card} labels={labels} />
      <MapFacts partner={modemOf(slot)} map={map} />
      <ActivityFacts card={card} />
      <Fact name="Reader">{card?.reader && <bdi>{printable(card.reader)}</bdi>}</Fact>
      <Fact name="ATR">{card?.atr && <code>{card.atr}</code>}</Fact>
      <PeerFacts
        role="Bank"
        peer={fleet.banks.find(({ id }) => id === bankId)?.peer}
        lastSeen={fleet.lastSeen.get(`B${bankId}`)}
      />
    </dl>
  );
}

export function ModemFacts({ modem, fleet }: { modem: Modem; fleet: Fleet }): VNode {
  const { name, alias, map, peer, slot, labels } = modem;
  return (
    <dl>
      <Fact name="Name">{alias && <bdi>{alias}</bdi>}</Fact>
      <CardFacts text={cardOf(modem)} card={slot?.card} labels={labels} />
      <MapFacts partner={cardLocation(modem)} map={map} />
      {usesItsSlot(modem) && <ActivityFacts card={slot?.card} />}
      <PeerFacts role="Client" peer={peer} lastSeen={fleet.lastSeen.get(name)} />
    </dl>
  );
}

function CardFacts(
  { text, card, labels }: { text: string; card?: CardRow; labels?: Labels },
): VNode {
  const items = labelTexts(labels).map((label) => (
    <li key={label}>
      <bdi>{label}</bdi>
    </li>
  ));
  return (
    <>
      <Fact name="Card">
        <CardText text={text} />
      </Fact>
      <Fact name="EID">{card?.eid && <code>{printable(card.eid)}</code>}</Fact>
      <Fact name="IMSI">{card?.imsi && <code>{printable(card.imsi)}</code>}</Fact>
      <Fact name="Labels">{items.length > 0 && <ul class="labels">{items}</ul>}</Fact>
    </>
  );
}

function MapFacts({ partner, map }: { partner: string; map?: MapRow }): VNode {
  const kind = !map ? "" : map.iccid ? ", mapped by ICCID" : ", mapped by slot";
  return (
    <>
      <Fact name="Map">{partner + kind}</Fact>
      <Fact name="Lease">{map?.lease && <bdi>{leaseOf(map)}</bdi>}</Fact>
    </>
  );
}

function ActivityFacts({ card }: { card?: CardRow }): VNode {
  const { inUse, commands, authenticated, authenticatedAt } = card ?? {};
  const isOld = inUse && !authenticated;
  return (
    <>
      <Fact name="Commands">
        {inUse && typeof commands === "number" &&
          `${formatCount(commands)} since the modem got the card`}
      </Fact>
      <Fact name="Authenticated">
        {authenticatedAt &&
          `${timeOf(authenticatedAt)}${isOld ? ", before this modem got the card" : ""}`}
      </Fact>
    </>
  );
}

function PeerFacts(
  { role, peer, lastSeen }: { role: string; peer?: PeerRow; lastSeen?: string },
): VNode {
  if (!peer) {
    const since = lastSeen ? `; last seen ${timeOf(lastSeen)}` : "";
    return <Fact name={role}>Not connected to the server{since}</Fact>;
  }
  const { software, swVersion } = peer.component_id;
  return (
    <>
      <Fact name={role}>
        <bdi>{nameOf(peer)}</bdi> <bdi class="hint">{printable(`${software} ${swVersion}`)}</bdi>
      </Fact>
      <Fact name="Link">
        {peer.address}, {peer.encrypted ? "encrypted" : "not encrypted"}, since {timeOf(peer.since)}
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
