import { type Libusb, LIBUSB_STRUCTS, pointersIn } from "./libusb.ts";
import type { UsbContext } from "./context.ts";

/** A transfer whose completion is waiting to be delivered. */
export interface Completion {
  /** Runs outside libusb, whose locks would otherwise forbid opening or closing a device. */
  deliver(): void;
}

/** After this many wake-ups in a row that complete nothing, the pump pauses between polls. */
const MAX_EMPTY_WAKES = 100;
const REST_MS = 10;

const { libusb_pollfd: SOURCE, pollfd: POLLFD, timeval: TIMEVAL } = LIBUSB_STRUCTS;

/**
 * Runs libusb's events for every open interface: one pool thread sleeps in `poll()`, and libusb
 * handles events only on the JavaScript thread. It runs only while an interface is open.
 */
export class UsbPump {
  readonly #lib: Libusb;
  /** The number of open interfaces in each context that the pump holds. */
  readonly #users = new Map<UsbContext, number>();
  #polled: UsbContext[] = [];
  #running = false;
  #stale = false;
  readonly #notifier = new Deno.UnsafeCallback({ parameters: [], result: "void" }, () => {
    this.#stale = true;
  });
  // C knows these two by address alone; the fields keep them alive.
  readonly #zeroTimeout = new ArrayBuffer(TIMEVAL.sizeof);
  #pollfds = new ArrayBuffer(0);
  readonly #noWait = Deno.UnsafePointer.of(this.#zeroTimeout);
  /** Completions to deliver: a reused array, with at most one entry for each transfer. */
  readonly #completed: (Completion | undefined)[] = [];
  #completedCount = 0;

  constructor(lib: Libusb) {
    this.#lib = lib;
  }

  /** The contexts in use, oldest first. */
  get contexts(): UsbContext[] {
    return [...this.#users.keys()];
  }

  /** Counts one more open interface in `context`. */
  add(context: UsbContext): void {
    const users = this.#users.get(context);
    this.#users.set(context, (users ?? 0) + 1);
    if (users === undefined) {
      context.hold();
      const notifier = this.#notifier.pointer;
      this.#lib.libusb_set_pollfd_notifiers(context.pointer, notifier, notifier, null);
    }
    this.#wake();
    if (!this.#running) void this.#run();
  }

  /** Undoes one {@link add}. */
  remove(context: UsbContext): void {
    this.#users.set(context, this.#users.get(context)! - 1);
    this.#wake();
  }

  /** For libusb's callbacks: notes a completion, to be delivered once libusb has returned. */
  complete(completion: Completion): void {
    this.#completed[this.#completedCount++] = completion;
  }

  /** Delivers what the kernel has completed by now. Do not call it from a delivery. */
  catchUp(): void {
    this.#handleEvents();
    this.#deliver();
    // libusb may just have used up a wake-up that was meant for the sleeping thread.
    if (this.#stale) this.#wake();
  }

  #handleEvents(): void {
    for (let index = 0; index < this.#polled.length; index++) {
      this.#lib.libusb_handle_events_timeout(this.#polled[index].pointer, this.#noWait);
    }
  }

  #wake(): void {
    this.#stale = true;
    if (this.#polled.length > 0) this.#lib.libusb_interrupt_event_handler(this.#polled[0].pointer);
  }

  async #run(): Promise<void> {
    const lib = this.#lib;
    let pollfds: Deno.PointerValue = null;
    let emptyWakes = 0;
    this.#running = true;
    while (true) {
      if (this.#stale) {
        this.#refresh();
        if (this.#polled.length === 0) break;
        pollfds = Deno.UnsafePointer.of(this.#pollfds);
      }
      await lib.poll(pollfds, this.#pollfds.byteLength / POLLFD.sizeof, -1);
      this.#handleEvents();
      emptyWakes = this.#completedCount > 0 ? 0 : emptyWakes + 1;
      this.#deliver();
      // A board's messages come in bursts, and this look costs less than another wake-up would.
      this.#handleEvents();
      this.#deliver();
      if (emptyWakes > MAX_EMPTY_WAKES) await new Promise((done) => setTimeout(done, REST_MS));
    }
    this.#running = false;
  }

  #deliver(): void {
    for (let index = 0; index < this.#completedCount; index++) {
      const completion = this.#completed[index]!;
      this.#completed[index] = undefined;
      completion.deliver();
    }
    this.#completedCount = 0;
  }

  /** Contexts are released only here, between two polls, so that `poll()` never watches a dead one. */
  #refresh(): void {
    for (const [context, users] of this.#users) {
      if (users > 0) continue;
      this.#users.delete(context);
      context.release();
    }
    this.#polled = this.contexts;
    const sources = this.#polled.flatMap((context) => this.#sourcesOf(context));
    this.#pollfds = new ArrayBuffer(sources.length * POLLFD.sizeof);
    const view = new DataView(this.#pollfds);
    sources.forEach(({ fd, events }, index) => {
      view.setInt32(index * POLLFD.sizeof + POLLFD.fd, fd, true);
      view.setInt16(index * POLLFD.sizeof + POLLFD.events, events, true);
    });
    this.#stale = false;
  }

  #sourcesOf(context: UsbContext): { fd: number; events: number }[] {
    const list = this.#lib.libusb_get_pollfds(context.pointer);
    if (list === null) throw new Error("Cannot get libusb's descriptors: out of memory");
    const sources = pointersIn(list).map((entry) => {
      const view = new Deno.UnsafePointerView(entry);
      return { fd: view.getInt32(SOURCE.fd), events: view.getInt16(SOURCE.events) };
    });
    this.#lib.libusb_free_pollfds(list);
    return sources;
  }
}
