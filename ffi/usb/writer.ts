import { LIBUSB } from "./libusb.ts";
import { UsbRetry } from "./retry.ts";
import { type EndpointOwner, type TransferOptions, UNPLUGGED, UsbTransfer } from "./transfer.ts";

/** The size of the firmware's receive buffer. */
const MAX_MESSAGE_SIZE = 280;
/** The limit on messages that the board has not yet taken. */
const MAX_QUEUED_MESSAGES = 64;
/**
 * A working board takes a message within milliseconds; one that takes none between two checks is
 * lost. libusb's own timeouts would cost two system calls a message.
 */
const CHECK_MS = 2500;

const NOT_READING = "the board has stopped reading";

/**
 * Writes messages to a bulk OUT endpoint, each as one transfer.
 *
 * When a transfer fails, those behind it are cancelled. They are submitted again only if the host
 * controller counted no byte of any of them; otherwise the board may hold half a message, and is given up.
 */
export class UsbWriter {
  readonly #owner: EndpointOwner;
  readonly #options: TransferOptions;
  readonly #retry = new UsbRetry();
  /** Every transfer allocated. The first `#queued` are in use, oldest first. */
  readonly #transfers: UsbTransfer[] = [];
  #queued = 0;
  #state: "writing" | "cancelling" | "paused" | "stopped" = "writing";
  #stalled = false;
  #reason = "";
  #finishing = false;
  #watchdog: ReturnType<typeof setTimeout> | undefined;
  /** The oldest message already waited at the last check. */
  #overdue = false;
  #emptied: PromiseWithResolvers<void> | undefined;

  constructor(owner: EndpointOwner, endpoint: number) {
    this.#owner = owner;
    this.#options = {
      endpoint,
      type: LIBUSB.TRANSFER_TYPE_BULK,
      size: MAX_MESSAGE_SIZE,
      flags: LIBUSB.TRANSFER_ADD_ZERO_PACKET,
    };
  }

  /** True when nothing remains to be sent or to come back from libusb. */
  get idle(): boolean {
    return this.#state === "stopped" ? !this.#anyPending() : this.#queued === 0;
  }

  /** Copies and submits a message. */
  write(message: Uint8Array): void {
    if (message.length === 0 || message.length > MAX_MESSAGE_SIZE) {
      throw new RangeError(`Cannot send ${message.length} bytes: 1 to ${MAX_MESSAGE_SIZE} fit`);
    }
    if (this.#state === "stopped" || this.#finishing) return;
    if (this.#queued === MAX_QUEUED_MESSAGES) return this.#owner.fail(NOT_READING);
    const transfer = this.#transfers[this.#queued] ??= this.#allocate();
    this.#queued++;
    transfer.buffer.set(message);
    transfer.length = message.length;
    this.#watchdog ??= this.#checkLater();
    this.#submit(transfer);
  }

  /** Resolves when no message is queued any more, because the board took it or was given up. */
  flush(): Promise<void> {
    if (this.#queued === 0 || this.#state === "stopped") return Promise.resolve();
    return (this.#emptied ??= Promise.withResolvers()).promise;
  }

  /** Takes no more messages, and tells the owner when the queued ones are out. */
  finish(): void {
    this.#finishing = true;
  }

  /** Cancels what is queued. */
  stop(): void {
    this.#state = "stopped";
    this.#retry.cancel();
    clearTimeout(this.#watchdog);
    this.#emptied?.resolve();
    this.#cancelAll();
  }

  free(): void {
    for (const transfer of this.#transfers) transfer.free();
  }

  #allocate(): UsbTransfer {
    return new UsbTransfer(this.#owner, this.#options, (transfer) => this.#done(transfer));
  }

  #submit(transfer: UsbTransfer): void {
    if (this.#state !== "writing") return;
    const refusal = transfer.submit();
    if (refusal !== undefined) this.#owner.fail(refusal);
  }

  #done(transfer: UsbTransfer): void {
    if (this.#state === "stopped") return this.#owner.idle();
    const { status, actualLength } = transfer;
    const arrived = status === LIBUSB.TRANSFER_COMPLETED;
    if (arrived && this.#state === "writing") return this.#retire(transfer);
    if (status === LIBUSB.TRANSFER_NO_DEVICE) return this.#owner.fail(UNPLUGGED);
    if (this.#state === "writing") {
      this.#state = "cancelling";
      this.#reason = transfer.describeFailure();
      this.#stalled = status === LIBUSB.TRANSFER_STALL;
      this.#cancelAll();
    }
    if (actualLength > 0) this.#owner.fail(`a message to the board was lost: ${this.#reason}`);
    else if (!this.#anyPending()) this.#sendAgain();
  }

  /** Moves a finished transfer behind those in use. */
  #retire(transfer: UsbTransfer): void {
    const transfers = this.#transfers;
    this.#queued--;
    for (let at = transfers.indexOf(transfer); at < this.#queued; at++) {
      transfers[at] = transfers[at + 1];
    }
    transfers[this.#queued] = transfer;
    this.#overdue = false;
    this.#retry.succeeded();
    if (this.#queued === 0) {
      this.#emptied?.resolve();
      this.#emptied = undefined;
    }
    if (this.#finishing) this.#owner.idle();
  }

  #checkLater(): ReturnType<typeof setTimeout> {
    return setTimeout(() => {
      if (this.#overdue) return this.#owner.fail(NOT_READING);
      this.#overdue = this.#queued > 0;
      this.#watchdog = this.#overdue ? this.#checkLater() : undefined;
    }, CHECK_MS);
  }

  #sendAgain(): void {
    this.#state = "paused";
    if (this.#stalled) this.#owner.clearHalt(this.#options.endpoint, () => this.#resume());
    else this.#resume();
  }

  #resume(): void {
    if (this.#state === "stopped") return;
    const scheduled = this.#retry.schedule(() => {
      this.#state = "writing";
      for (const transfer of this.#transfers.slice(0, this.#queued)) this.#submit(transfer);
    });
    if (scheduled) this.#owner.retrying(this.#reason);
    else this.#owner.fail(`transfers keep failing: ${this.#reason}`);
  }

  /** Newest first: cancelling an older one would let the next go out in its place. */
  #cancelAll(): void {
    for (let at = this.#queued - 1; at >= 0; at--) this.#transfers[at].cancel();
  }

  #anyPending(): boolean {
    return this.#transfers.some((transfer) => transfer.pending);
  }
}
