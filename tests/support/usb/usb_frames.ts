/** The bus's end of the link in usb_shim_bus.h. */

export const Op = {
  MONITOR: 0,
  OPEN: 1,
  CLAIM: 2,
  RELEASE: 3,
  SET_CONFIGURATION: 4,
  SET_INTERFACE: 5,
  CLEAR_HALT: 6,
  RESET: 7,
  SUBMIT: 8,
  DISCARD: 9,
  ANSWER: 10,
  COMPLETE: 11,
};

export const Errno = {
  ENOENT: 2,
  EACCES: 13,
  EBUSY: 16,
  EINVAL: 22,
  EPIPE: 32,
  EPROTO: 71,
  EOVERFLOW: 75,
};

export interface Frame {
  op: number;
  endpoint: number;
  id: number;
  value: number;
  length: number;
  payload: Uint8Array;
}

const HEADER_SIZE = 16;
const BUFFER_SIZE = 1 << 17;

/** One connection from the shim. What is sent in one turn goes out in one write. */
export class ShimLink {
  #output = new Uint8Array(BUFFER_SIZE);
  #view = new DataView(this.#output.buffer);
  #queued = 0;
  #flushed: Promise<void> | undefined;

  constructor(private readonly conn: Deno.Conn) {}

  /** Hands on each frame, until either side closes. */
  async read(onFrame: (frame: Frame) => void) {
    const input = new Uint8Array(BUFFER_SIZE);
    const view = new DataView(input.buffer);
    let held = 0;
    for (let got; (got = await this.conn.read(input.subarray(held)).catch(() => null));) {
      held += got;
      let at = 0;
      while (held - at >= HEADER_SIZE) {
        const end = at + HEADER_SIZE + view.getUint16(at + 2, true);
        if (end > held) break;
        onFrame({
          op: input[at],
          endpoint: input[at + 1],
          id: view.getInt32(at + 4, true),
          value: view.getInt32(at + 8, true),
          length: view.getInt32(at + 12, true),
          payload: input.slice(at + HEADER_SIZE, end),
        });
        at = end;
      }
      input.copyWithin(0, at, held);
      held -= at;
    }
  }

  answer(errno: number) {
    this.#sendHeader(Op.ANSWER, 0, errno, 0, 0);
  }

  /** Completes a transfer that moved `length` bytes; `data` is what came in. */
  complete(id: number, errno: number, length: number, data?: ArrayLike<number>) {
    this.#sendHeader(Op.COMPLETE, id, errno, length, data?.length ?? 0);
    if (data) this.send(data);
  }

  send(bytes: ArrayLike<number>) {
    this.#output.set(bytes, this.#queued);
    this.#queued += bytes.length;
    this.#flushed ??= Promise.resolve().then(() => this.#flush());
  }

  /** Closes after what was sent is out. */
  async close() {
    await this.#flushed;
    try {
      this.conn.close();
    } catch { /* already closed */ }
  }

  #sendHeader(op: number, id: number, value: number, length: number, size: number) {
    const at = this.#queued;
    this.#view.setUint16(at, op, true);
    this.#view.setUint16(at + 2, size, true);
    this.#view.setInt32(at + 4, id, true);
    this.#view.setInt32(at + 8, value, true);
    this.#view.setInt32(at + 12, length, true);
    this.#queued += HEADER_SIZE;
    this.send([]);
  }

  async #flush() {
    while (this.#queued > 0) {
      const sent = await this.conn.write(this.#output.subarray(0, this.#queued))
        .catch(() => this.#queued);
      this.#output.copyWithin(0, sent, this.#queued);
      this.#queued -= sent;
    }
    this.#flushed = undefined;
  }
}
