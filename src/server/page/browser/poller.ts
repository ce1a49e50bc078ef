// Polls the server's lists, and keeps the fleet that the page shows up to date.
import { type Api, ApiError, foreignAnswer, LIST_NAMES } from "./api.ts";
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
  /** Goes up at each sign-out, so that a reading which began before it is dropped. */
  #signOuts = 0;
  /** Readings run one after another, so that an old one never replaces a newer one. */
  #queue: Promise<PollState> = Promise.resolve({});

  constructor(readonly api: Api) {}

  start(): void {
    document.addEventListener("visibilitychange", () => this.#poll());
    this.refresh();
  }

  /** Reads the server anew, and resolves to the state after that. */
  refresh(): Promise<PollState> {
    const signOuts = this.#signOuts;
    return this.#queue = this.#queue.then(() => this.#read(() => signOuts === this.#signOuts));
  }

  signIn(token: string): Promise<PollState> {
    this.api.setToken(token);
    return this.refresh();
  }

  /** Drops the token and all data at once, without waiting for the server. */
  signOut(): void {
    this.api.setToken(undefined);
    this.#signOuts++;
    this.#lists = [];
    this.#queue = Promise.resolve({});
    this.#set({ error: new ApiError("token", "You have signed out") });
  }

  #poll(): void {
    // A missing token does not come by waiting, and each try would be a line in the server's log.
    if (!document.hidden && this.state.error?.failure !== "token") this.refresh();
  }

  async #read(isWanted: () => boolean): Promise<PollState> {
    const start = performance.now();
    try {
      const lists = await Promise.all(LIST_NAMES.map((name) => this.api.list(name)));
      if (isWanted()) this.#take(lists);
    } catch (error) {
      if (isWanted()) this.#fail(error instanceof ApiError ? error : foreignAnswer());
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
      const [{ cards }, { maps }, peers, { problems }, { labels }] = lists.map((list) =>
        JSON.parse(list)
      );
      this.#set({ fleet: buildFleet({ cards, maps, peers, problems, labels }) });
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
