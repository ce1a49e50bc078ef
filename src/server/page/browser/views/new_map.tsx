// The sheet in which both ends of a map are typed, so that neither has to be connected.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { parseIccid } from "../../../../iso7816/iccid.ts";
import { clientSlotName } from "../../../../rspro/slots.ts";
import type { ClientSlot } from "../../../../rspro/messages.ts";
import { errorText } from "../../../../text/error_text.ts";
import { isIn, type Source } from "../changes.ts";
import type { Fleet } from "../fleet.ts";
import { MAX_ID, parseModem, parseSlot } from "../search.ts";
import { cardIn, cardOf, STATE_WORDS } from "../words.ts";
import { type Controls, Footer, Sheet } from "./dialog.tsx";
import { GuardedButton } from "./guarded_button.tsx";

/** What was typed in a field. `note` says what the server knows of `value`, or why there is none. */
interface Reading<T> {
  value?: T;
  note: string;
}

export function NewMap(
  { fleet, controls, onClose }: { fleet: Fleet; controls: Controls; onClose(): void },
): VNode {
  const [cardText, setCardText] = useState("");
  const [modemText, setModemText] = useState("");
  const [wasSubmitted, setSubmitted] = useState(false);
  const card = readCard(cardText, fleet);
  const modem = readModem(modemText, fleet);

  const submit = (event: Event): void => {
    event.preventDefault();
    setSubmitted(true);
    if (card.value && modem.value) controls.onChange({ client: modem.value, source: card.value });
    else document.getElementById(card.value ? "new-modem" : "new-card")!.focus();
  };
  return (
    <Sheet title="New map" onClose={onClose}>
      <form onSubmit={submit}>
        <Field
          id="new-card"
          label="Card"
          placeholder="ICCID, or a slot such as B1:0"
          reading={card}
          showsError={wasSubmitted}
          onType={setCardText}
          autofocus
        />
        <Field
          id="new-modem"
          label="Modem"
          placeholder="Client slot, such as C23:0"
          reading={modem}
          showsError={wasSubmitted}
          onType={setModemText}
        />
        <Footer controls={controls}>
          <GuardedButton
            class="primary"
            isLocked={controls.isLocked}
            isCovered={controls.isCovered}
          >
            Map
          </GuardedButton>
        </Footer>
      </form>
    </Sheet>
  );
}

function readCard(typed: string, { slots }: Fleet): Reading<Source> {
  const bank = parseSlot(typed);
  let value: Source;
  try {
    value = bank ? { bank } : { iccid: parseIccid(typed) };
  } catch (error) {
    const note = /^\s*[bc]|:/i.test(typed)
      ? `Type a slot such as B1:0, with numbers up to ${MAX_ID}.`
      : `Type an ICCID or a slot such as B1:0. This is no ICCID: ${errorText(error)}.`;
    return { note };
  }
  const slot = [...slots.values()].find((slot) => isIn(value, slot));
  if (slot) {
    return { value, note: `Slot ${slot.name}: ${STATE_WORDS[slot.state]}, ${cardIn(slot)}` };
  }
  return { value, note: `No bank has this ${bank ? "slot" : "card"} now. The map will wait.` };
}

function readModem(typed: string, { modems }: Fleet): Reading<ClientSlot> {
  const value = parseModem(typed);
  if (!value) return { note: `Type a client slot such as C23:0, with numbers up to ${MAX_ID}.` };
  const modem = modems.get(clientSlotName(value));
  const note = modem
    ? `Modem ${modem.name} ${modem.alias}`.trim() +
      `: ${STATE_WORDS[modem.state]}, ${cardOf(modem)}`
    : "It is not connected, and gets the card when it connects.";
  return { value, note };
}

interface FieldProps {
  id: string;
  label: string;
  placeholder: string;
  reading: Reading<unknown>;
  /** Text that is still being typed is not called wrong. */
  showsError: boolean;
  autofocus?: boolean;
  onType(text: string): void;
}

function Field({ id, label, reading, showsError, onType, ...attributes }: FieldProps): VNode {
  const isWrong = showsError && !reading.value;
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        id={id}
        type="text"
        autocomplete="off"
        spellcheck={false}
        aria-invalid={isWrong}
        aria-describedby={`${id}-note`}
        onInput={({ currentTarget }) => onType(currentTarget.value)}
        {...attributes}
      />
      <p id={`${id}-note`} class={isWrong ? "error" : "hint"} aria-live="polite">
        {(reading.value || isWrong) && reading.note}
      </p>
    </div>
  );
}
