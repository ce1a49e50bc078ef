import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Change } from "../changes.ts";
import type { Choice } from "../choices.ts";
import { Badge, CardText } from "./tile.tsx";

const MAX_CHOICES_SHOWN = 50;

interface PickerProps {
  title: string;
  note?: string;
  placeholder: string;
  whenNone: string;
  verb: "Map" | "Swap" | "Move";
  find(typed: string): Choice[];
  isLocked: boolean;
  onChange(change: Change): void;
  /** More buttons. */
  children: ComponentChildren;
}

/** Choosing and acting are two steps, because the live list can shift under the pointer. */
export function Picker(props: PickerProps): VNode {
  const [typed, setTyped] = useState("");
  const [pickedKey, setPickedKey] = useState<string>();
  const choices = props.find(typed);
  const shown = choices.slice(0, MAX_CHOICES_SHOWN);
  const picked = shown.find(({ key }) => key === pickedKey);

  const type = (text: string): void => {
    setTyped(text);
    const found = props.find(text);
    if (text.trim() && found.length === 1) setPickedKey(found[0].key);
  };
  const submit = (event: Event): void => {
    event.preventDefault();
    if (picked) props.onChange(picked.change);
  };
  return (
    <form class="picker" onSubmit={submit}>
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
          {choices.length === 0 && props.whenNone}
          {choices.length > shown.length &&
            `${(choices.length - shown.length).toLocaleString("en")} more. Type to find one.`}
        </p>
      </div>
      <div class="actions">
        {props.children}
        <button type="submit" class="primary" disabled={!picked || props.isLocked}>
          {props.verb === "Map" && picked?.isSwap ? "Swap" : props.verb}
        </button>
      </div>
    </form>
  );
}
