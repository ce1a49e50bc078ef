// Saves round trips by sending the commands that the modem will probably ask for next ahead of it.
// Nothing is cached: each answer comes from the card, is used once, and only if the modem asks for
// exactly that, next. No I/O and no clock of its own; docs/read-ahead.md has the rules.

import { HEADER_LENGTH, MAX_COMMAND_LENGTH } from "../../iso7816/tpdu.ts";
import type { InsertedCard } from "../session_types.ts";
import { Guesser } from "./guesser.ts";
import { NgramModel } from "./ngram_model.ts";
import { type Counters, type Done, type Host, Pipeline } from "./pipeline.ts";
import { Planner } from "./planner.ts";
import { Position } from "./position.ts";

/** One slot's read-ahead. */
export class ReadAhead {
  readonly counters: Counters = { hits: 0, misses: 0 };
  readonly #host: Host;
  readonly #model: NgramModel;
  readonly #position = new Position();
  /** The planner and the pipeline exist while a card is inserted. */
  #planner: Planner | undefined;
  #pipeline: Pipeline | undefined;

  constructor(host: Host, model: NgramModel = new NgramModel()) {
    this.#host = host;
    this.#model = model;
  }

  /** A card was inserted or, without `card`, removed. */
  setCard(card?: InsertedCard): void {
    this.#pipeline?.stop("cardLost");
    this.#position.forget();
    this.#planner = card && new Planner(this.#position, new Guesser(this.#model, card));
    this.#restart();
  }

  /** The card is about to be reset. */
  reset(): void {
    this.#pipeline?.stop("reset");
    this.#position.reset();
    this.#restart();
  }

  /** Gets the modem's command answered. `done` may be called before this returns. */
  transmit(command: Uint8Array, done: Done): void {
    const isValid = command.length >= HEADER_LENGTH && command.length <= MAX_COMMAND_LENGTH;
    // Without a card, or with a wrong length, the host refuses the command and names the cause.
    if (!isValid || !this.#pipeline) this.#host.send(command, done);
    else if (this.#pipeline.isStopped) done("noCard");
    else this.#pipeline.transmit(command, done);
  }

  #restart(): void {
    this.#pipeline = this.#planner && new Pipeline(this.#host, this.#planner, this.counters);
  }
}
