import { Component, type VNode } from "preact";
import type { State } from "../fleet.ts";
import { STATE_WORDS } from "../words.ts";

/** A card is told from its neighbours by its last digits, so these stand out. */
const STRESSED_DIGITS = 6;

export interface TileText {
  /** Such as `B1:0`. */
  name: string;
  noun: string;
  state: State;
  /** An ICCID, or words in its place. */
  card: string;
  /** What it is mapped to, if anything. */
  partner: string;
}

interface TileProps extends TileText {
  isCompact: boolean;
  isTabStop: boolean;
  onOpen(name: string): void;
}

/** One slot or modem. Its props are plain values, so that only changed tiles are drawn again. */
export class Tile extends Component<TileProps> {
  override shouldComponentUpdate(next: TileProps): boolean {
    return (Object.keys(next) as (keyof TileProps)[]).some((key) => next[key] !== this.props[key]);
  }

  override render(): VNode {
    const { name, noun, state, card, partner, isCompact, isTabStop, onOpen } = this.props;
    const label = [`${noun} ${name}`, STATE_WORDS[state], card, partner].filter(Boolean).join(", ");
    return (
      <button
        type="button"
        class={`tile ${state}`}
        value={name}
        tabindex={isTabStop ? 0 : -1}
        aria-label={label}
        aria-haspopup="dialog"
        title={isCompact ? label : undefined}
        onClick={() => onOpen(name)}
      >
        {isCompact ? name.split(":")[1] : (
          <>
            <b>{name}</b> <Badge state={state} /> <CardText text={card} />{" "}
            <span class="partner">{partner}</span>
          </>
        )}
      </button>
    );
  }
}

export function Badge({ state }: { state: State }): VNode {
  return <span class={`badge ${state}`}>{STATE_WORDS[state]}</span>;
}

/** An ICCID, or the words that stand in its place. */
export function CardText({ text }: { text: string }): VNode {
  if (!/^\d/.test(text)) return <span class="card-text">{text}</span>;
  return (
    <span class="card-text iccid">
      {text.slice(0, -STRESSED_DIGITS)}
      <b>{text.slice(-STRESSED_DIGITS)}</b>
    </span>
  );
}
