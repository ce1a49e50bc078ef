import { Component, type VNode } from "preact";
import type { State } from "../fleet.ts";
import { STATE_WORDS } from "../words.ts";

/** A card is told from its neighbours by its last digits, so these stand out. */
const STRESSED_DIGITS = 6;
/** The lines of a tile below its card, in order. An empty one is left out. */
const LINES = ["partner", "alias", "lease", "activity", "labels", "problems"] as const;

export interface TileText {
  /** Such as `B1:0`. */
  name: string;
  noun: string;
  state: State;
  /** An ICCID, or words in its place. */
  card: string;
  /** Another name for it: a modem's own, or the EID of the card in a slot. */
  alias: string;
  /** What it is mapped to. */
  partner: string;
  lease: string;
  labels: string;
  activity: string;
  /** One line for each. */
  problems: string;
}

interface TileProps extends TileText {
  isSmall: boolean;
  isTabStop: boolean;
  onOpen(name: string): void;
}

/** One slot or modem. Its props are plain values, so that only changed tiles are drawn again. */
export class Tile extends Component<TileProps> {
  override shouldComponentUpdate(next: TileProps): boolean {
    return (Object.keys(next) as (keyof TileProps)[]).some((key) => next[key] !== this.props[key]);
  }

  override render(): VNode {
    const { name, noun, state, card, isSmall, isTabStop, onOpen } = this.props;
    const lines = LINES.filter((line) => this.props[line]);
    const texts = lines.map((line) => this.props[line]);
    const label = [`${noun} ${name}`, STATE_WORDS[state], card, ...texts].join(", ");
    return (
      <button
        type="button"
        class={`tile ${state} ${isSmall ? "small" : "full"}`}
        value={name}
        tabindex={isTabStop ? 0 : -1}
        aria-label={label}
        aria-haspopup="dialog"
        title={isSmall ? label : undefined}
        onClick={() => onOpen(name)}
      >
        {isSmall ? name.split(":")[1] : (
          <>
            <b>{name}</b> <Badge state={state} /> <CardText text={card} />
            {lines.map((line, index) => (
              <bdi key={line} class={`line ${line}-line`}>{` ${texts[index]}`}</bdi>
            ))}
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
