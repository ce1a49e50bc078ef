// Our own server and bankd in this process, with a recorded card whose answers arrive late.

import { Bankd } from "../src/bankd/bankd.ts";
import { writeAll } from "../src/files/write_all.ts";
import { tcp } from "../src/net/tcp.ts";
import { Server } from "../src/server/server.ts";
import { LOOPBACK, slotMap } from "../tests/support/harness.ts";
import type { Trace } from "../tests/support/trace.ts";
import { TraceCard } from "../tests/support/trace_card.ts";
import { sleep } from "../tests/support/wait.ts";
import { CARD_MS } from "./start_up.ts";

/** The connection, with each direction held back by `ms`. */
function delayed(connection, ms: number) {
  const inbox = new TransformStream({}, {}, { highWaterMark: Infinity });
  const [input, output] = [inbox.writable.getWriter(), inbox.readable.getReader()];
  const later = (queue, action) => Promise.all([queue, sleep(ms)]).then(action).catch(() => {});
  let [reading, writing] = [Promise.resolve(), Promise.resolve()];
  (async () => {
    for (let length = 1; length > 0;) {
      const buffer = new Uint8Array(512);
      length = await connection.read(buffer).catch(() => 0);
      const bytes = buffer.subarray(0, length);
      reading = later(reading, () => input.write(bytes));
    }
  })();
  return {
    remote: connection.remote,
    close: () => void (writing = later(writing, () => connection.close())),
    async read(buffer) {
      const { value } = await output.read();
      buffer.set(value);
      return value.length;
    },
    write(bytes) {
      const copy = bytes.slice();
      writing = later(writing, () => writeAll(connection, copy));
      return Promise.resolve(copy.length);
    },
  };
}

/** Serves client 0:0 a card with these files. `bank.card` can be replaced between start-ups. */
export function farBank(stack: AsyncDisposableStack, files: Trace, roundTripMs: number) {
  const server = new Server({ address: LOOPBACK });
  const bank = {
    card: new TraceCard(files),
    flags: ["-i", LOOPBACK.host, "-p", server.address.port],
  };
  const reset = () => Promise.resolve(bank.card.reset());
  const transmit = (command) => sleep(CARD_MS).then(() => bank.card.transmit(command));
  const bankd = new Bankd({
    address: LOOPBACK,
    server: server.address,
    bankId: 1,
    slotCount: 1,
    openCard: () => Promise.resolve({ atr: bank.card.atr, transmit, reset, close: reset }),
    transport: {
      ...tcp,
      listen: (address, options) =>
        tcp.listen(address, {
          ...options,
          onConnection: (connection) => options.onConnection(delayed(connection, roundTripMs / 2)),
        }),
    },
  });
  stack.defer(() => server.close());
  stack.defer(() => bankd.close());
  server.bankdPort = bankd.address.port;
  server.addMap(slotMap(1, 0, 0));
  return bank;
}
