import { CurrentFiles } from "../iso7816/current_file.ts";
import { followUpOf } from "../iso7816/follow_up.ts";
import { type Step, stepAfter } from "../iso7816/read_ahead_rules.ts";

/** Watches all that reaches one client's card, and names the follow-up of each answer. */
export class FollowUps {
  readonly #files = new CurrentFiles();
  #last: Step | undefined;

  /** The card was reset. */
  reset(): void {
    this.#files.reset();
    this.#last = undefined;
  }

  /** Takes a command and the card's answer, and returns the command that may follow it up. */
  after(command: Uint8Array, response: Uint8Array): Uint8Array | undefined {
    const step = this.#last = stepAfter(this.#last, command);
    this.#files.follow(command, response);
    return followUpOf(step, response, this.#files.selection(command[0]).fcp)?.command;
  }
}
