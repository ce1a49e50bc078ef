import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Choice } from "../choices.ts";
import { formatCount } from "../words.ts";
import { type Controls, Footer } from "./dialog.tsx";
import { GuardedButton } from "./guarded_button.tsx";
import { Badge, CardText } from "./tile.tsx";

const MAX_CHOICES_SHOWN = 50;

interface PickerProps {
  title: string;
  note?: string;
  placeholder: string;
  noun: "card" | "modem";
  /** What to do when there is no choice. */
  advice: string;
  verb: "Map" | "Swap" | "Move";
  find(typed: string): Choice[];
  controls: Controls;
  /** More buttons. */
  children: ComponentChildren;
}

/** Choosing and acting are two steps, because the live list can shift under the pointer. */
export function Picker(props: PickerProps): VNode {
  const { noun, controls } = props;
  const [typed, setTyped] = useState("");
  const [pickedKey, setPickedKey] = useState<string>();
  const choices = props.find(typed);
  const shown = choices.slice(0, MAX_CHOICES_SHOWN);
  const picked = shown.find(({ key }) => key === pickedKey);

  const type = (text: string): void => {
    setTyped(text);
    const found = props.find(text);
    // What an earlier text or click has selected is never kept for this text.
    setPickedKey(text.trim() && found.length === 1 ? found[0].key : undefined);
  };
  const submit = (event: Event): void => {
    event.preventDefault();
    if (picked) controls.onChange(picked.change);
  };
  const whyNone = typed.trim()
    ? `No ${noun} matches “${typed.trim()}”.`
    : `There is no other ${noun}.`;
  return (
    <form class="picker" autocomplete="off" onSubmit={submit}>
      <label for="pick">{props.title}</label>
      {props.note && <p class="hint">{props.note}</p>}
      <input
        id="pick"
        type="search"
        placeholder={props.placeholder}
        autocomplete="off"
        spellcheck={false}
        // On a phone the focus would raise a keyboard over the facts.
        autofocus={matchMedia("not (pointer: coarse)").matches}
        value={typed}
        onInput={({ currentTarget }) => type(currentTarget.value)}
      />
      <div class="choices" role="radiogroup" aria-label={props.title}>
        {shown.map(({ key, title, note, state }) => (
          <label key={key} class="choice">
            <input
              type="radio"
              name="choice"
              checked={key === picked?.key}
              onChange={() => setPickedKey(key)}
            />
            <CardText text={title} /> <Badge state={state} /> <bdi class="hint">{note}</bdi>
          </label>
        ))}
        <p class="hint" role="status">
          {choices.length === 0 && `${whyNone} ${props.advice}`}
          {choices.length > shown.length &&
            `${formatCount(choices.length - shown.length)} more. Type to find one.`}
        </p>
      </div>
      <Footer controls={controls}>
        {props.children}
        <GuardedButton
          class="primary"
          isLocked={!picked || controls.isLocked}
          isCovered={controls.isCovered}
        >
          {props.verb === "Map" && picked?.isSwap ? "Swap" : props.verb}
        </GuardedButton>
      </Footer>
    </form>
  );
}
