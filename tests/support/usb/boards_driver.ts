/** Runs `Boards` in a process of its own, on the shim, as boards_process.ts tells it to. */
import { createInterface } from "node:readline";
import { BoardError, Boards, type UsbFilter } from "../../../src/frontends/cardem/boards.ts";
import type { Port } from "../../../src/frontends/cardem/port.ts";

const boards = new Boards();
const ports: Port[] = [];

function report(message: unknown) {
  console.log(JSON.stringify(message));
}

const calls = {
  async claim(filter: UsbFilter) {
    const port = ports.length;
    ports.push(boards.claim(filter, {
      onBulk: (packet) => report({ port, event: "bulk", text: packet.toHex() }),
      onInterrupt: (packet) => report({ port, event: "interrupt", text: packet.toHex() }),
      onError: (text) => report({ port, event: "errors", text }),
      onLost: (text) => report({ port, event: "lost", text }),
    }));
    return { ...ports[port], firmware: await ports[port].firmware, port };
  },
  send(port: number, messages: string[]) {
    for (const message of messages) ports[port].send(Uint8Array.fromHex(message));
  },
  close: (port: number) => ports[port].close(),
  list: () => boards.list(),
};

for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...args] = JSON.parse(line);
  try {
    report({ result: await Reflect.apply(calls[name as keyof typeof calls], undefined, args) });
  } catch (error) {
    const permanent = error instanceof BoardError ? error.permanent : undefined;
    report({ error: { message: (error as Error).message, permanent } });
  }
}
