import { getLog } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";

const RETRY_MS = 1000;
const LOSS_CHECK_MS = 2000;

/** An open listener that others can take away, as they can delete a Unix socket. */
export interface Listening {
  isLost(): Promise<boolean>;
}

/** A listener, and how to open it. */
export interface Opener {
  /** Such as "metrics on 10.0.0.5:9464". Two openers with one description are the same. */
  description: string;
  /** If it rejects, the error's message is logged as it is. */
  open(): Promise<(Disposable | AsyncDisposable) & Partial<Listening>>;
}

/**
 * A listener that the program can work without, such as that for metrics. While it cannot be
 * opened, it is tried again every second, and the one that it is to replace goes on serving. One
 * that has been taken away is opened again.
 */
export class SideService implements AsyncDisposable {
  readonly #log = getLog("DMAIN");
  #wanted: Opener | undefined;
  #serving: { opener: Opener; stack: AsyncDisposableStack } | undefined;
  /** The last failure that was logged, so that a retry does not repeat it. */
  #failure: string | undefined;
  #retry: ReturnType<typeof setTimeout> | undefined;
  /** Attempts run one after the other. */
  #attempts = Promise.resolve();

  /** Serves this from now on, or nothing. Resolves after the first attempt, however it went. */
  serve(wanted: Opener | undefined): Promise<void> {
    if (wanted?.description === this.#wanted?.description) return this.#attempts;
    this.#wanted = wanted;
    this.#failure = undefined;
    return this.#attempts = this.#attempts.then(() => this.#attempt(true));
  }

  /** Like a first `serve`, but throws if the listener cannot be opened. */
  async serveOrFail(wanted: Opener | undefined): Promise<void> {
    if (wanted) await this.#open(wanted);
    this.#wanted = wanted;
  }

  /** Does not wait for an attempt under way, which closes what it opens. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.serve(undefined);
    clearTimeout(this.#retry);
    await this.#close();
  }

  async #attempt(isFirst: boolean): Promise<void> {
    clearTimeout(this.#retry);
    const wanted = this.#wanted, old = this.#serving?.opener;
    if (!wanted) return await this.#close();
    if (wanted.description === old?.description) return;
    try {
      await this.#open(wanted).catch((error) => {
        if (!old || !isFirst) throw error;
        return this.#openInPlaceOf(old, wanted);
      });
      if (this.#failure) this.#log.notice(`Now serving ${wanted.description}`);
      this.#failure = undefined;
    } catch (error) {
      if (wanted !== this.#wanted) return;
      if (errorText(error) !== this.#failure) this.#log.error(`${errorText(error)}; retrying`);
      this.#failure = errorText(error);
      const again = (): unknown => this.#attempts = this.#attempts.then(() => this.#attempt(false));
      Deno.unrefTimer(this.#retry = setTimeout(again, RETRY_MS));
    }
  }

  /** Closes the old listener first, as it may hold the port or path. Reopens it if that fails too. */
  async #openInPlaceOf(old: Opener, wanted: Opener): Promise<void> {
    await this.#close();
    try {
      await this.#open(wanted);
    } catch (error) {
      await this.#open(old).catch((error) => this.#log.error(errorText(error)));
      throw error;
    }
  }

  async #open(opener: Opener): Promise<void> {
    const stack = new AsyncDisposableStack();
    const { isLost } = stack.use(await opener.open());
    await this.#close();
    this.#serving = { opener, stack };
    if (isLost) this.#watch(stack, isLost);
  }

  #watch(stack: AsyncDisposableStack, isLost: Listening["isLost"]): void {
    const check = async (): Promise<void> => {
      if (stack.disposed) return;
      if (!await isLost()) return this.#watch(stack, isLost);
      this.#attempts = this.#attempts.then(async () => {
        if (stack !== this.#serving?.stack) return;
        this.#log.notice(`Serving ${this.#serving.opener.description} anew`);
        await this.#close();
        await this.#attempt(false);
      });
    };
    Deno.unrefTimer(setTimeout(check, LOSS_CHECK_MS));
  }

  async #close(): Promise<void> {
    const old = this.#serving;
    this.#serving = undefined;
    await old?.stack.disposeAsync();
  }
}
