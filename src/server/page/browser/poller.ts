// Keeps a picture of the server up to date.
import { type Api, ApiError } from "./api.ts";
import { buildFleet, type Fleet } from "./fleet.ts";

const MIN_PAUSE_MS = 1000;
const MAX_PAUSE_MS = 5000;
/** The pause is this many times what a reading took, so that a big fleet costs the server little. */
const PAUSE_FACTOR = 5;

export interface PollState {
  /** As last read. It stays when the server is lost. */
  fleet?: Fleet;
  /** Why the last reading failed. */
  error?: ApiError;
  /** With an error: when the last good reading was made. */
  staleSince?: Date;
}

export class Poller {
  state: PollState = {};
  onChange: () => void = () => {};
  #lists: string[] = [];
  #readAt: Date | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** The end of the queue of readings. They take turns, so an old one never replaces a newer. */
  #queue: Promise<PollState> = Promise.resolve({});

  constructor(readonly api: Api) {}

  start(): void {
    document.addEventListener("visibilitychange", () => this.#poll());
    this.refresh();
  }

  /** Reads the server anew, and resolves to the state after that. */
  refresh(): Promise<PollState> {
    return this.#queue = this.#queue.then(() => this.#read());
  }

  #poll(): void {
    // A missing token does not come by waiting, and each try would be a line in the server's log.
    if (!document.hidden && this.state.error?.failure !== "token") this.refresh();
  }

  async #read(): Promise<PollState> {
    const start = performance.now();
    try {
      const names = ["cards", "maps", "peers"] as const;
      this.#take(await Promise.all(names.map((name) => this.api.list(name))));
    } catch (error) {
      this.#fail(
        error instanceof ApiError ? error : new ApiError("lost", "The answer is not our server's"),
      );
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#poll(), this.#pauseAfter(performance.now() - start));
    return this.state;
  }

  #pauseAfter(readingMs: number): number {
    const { error } = this.state;
    if (error) return error.failure === "lost" ? MIN_PAUSE_MS : MAX_PAUSE_MS;
    return Math.min(Math.max(PAUSE_FACTOR * readingMs, MIN_PAUSE_MS), MAX_PAUSE_MS);
  }

  #take(lists: string[]): void {
    if (this.state.error || lists.some((list, index) => list !== this.#lists[index])) {
      const [{ cards }, { maps }, peers] = lists.map((list) => JSON.parse(list));
      this.#set({ fleet: buildFleet({ cards, maps, peers }, this.state.fleet) });
      this.#lists = lists;
    }
    this.#readAt = new Date();
  }

  #fail(error: ApiError): void {
    const fleet = error.failure === "token" ? undefined : this.state.fleet;
    this.#set({ fleet, error, staleSince: this.#readAt });
  }

  #set(state: PollState): void {
    this.state = state;
    this.onChange();
  }
}
