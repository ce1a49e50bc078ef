import type { VNode } from "preact";
import { clientSlotName } from "../../../../rspro/slots.ts";
import { printable } from "../../../../text/printable.ts";
import { keyOf, type Loss, type Source, sourceName } from "../changes.ts";
import type { Question } from "../editor.ts";
import { Dialog } from "./dialog.tsx";
import { GuardedButton } from "./guarded_button.tsx";
import { CardText } from "./tile.tsx";

const USE_WORDS: Record<Loss["inUse"], string> = {
  yes: "is using",
  maybe: "may be using",
  no: "is mapped to",
};

/** Asks before a modem loses its card. The focus starts on Cancel, so a stray Enter is harmless. */
export function Confirmation(
  { question, onAnswer }: { question: Question; onAnswer(isYes: boolean): void },
): VNode {
  const { change: { client, source }, losses, isNew } = question;
  const modems = new Set(losses.map(({ modem }) => modem ?? "the modem that has it"));
  return (
    <Dialog
      class="confirmation"
      role="alertdialog"
      aria-labelledby="confirmation-title"
      aria-describedby="confirmation-text"
      onDismiss={() => onAnswer(false)}
    >
      <h2 id="confirmation-title">Take the card from {[...modems].join(" and ")}?</h2>
      <div id="confirmation-text">
        {isNew && <p class="error">This has changed since the page showed it.</p>}
        {losses.map((loss) => <LossText key={keyOf(loss)} loss={loss} />)}
        {source && (
          <p>
            <b>{clientSlotName(client)}</b> gets <SourceText source={source} />.
          </p>
        )}
      </div>
      <div class="actions">
        <button type="button" autofocus onClick={() => onAnswer(false)}>Cancel</button>
        <GuardedButton class="primary danger" onPress={() => onAnswer(true)}>
          {verbOf(question)}
        </GuardedButton>
      </div>
    </Dialog>
  );
}

function verbOf({ change, losses }: Question): string {
  if (!change.source) return losses[0].map?.lease ? "End lease" : "Unmap";
  return losses.some(({ isMoved }) => isMoved) ? "Move" : "Swap";
}

function LossText({ loss: { modem, card, map, inUse } }: { loss: Loss }): VNode {
  return (
    <p>
      <b>{modem ?? "A modem"}</b> {USE_WORDS[inUse]} <SourceText source={card} />
      {!map && ", without a map"}.{inUse !== "no" && " Its calls and data connections will end."}
      {map?.lease && (
        <>
          {" "}This ends the lease of <bdi>{printable(map.lease.owner)}</bdi>, and cannot be undone.
        </>
      )}
    </p>
  );
}

function SourceText({ source }: { source: Source }): VNode {
  if ("bank" in source) return <span>{sourceName(source)}</span>;
  return (
    <span>
      card <CardText text={source.iccid} />
    </span>
  );
}
