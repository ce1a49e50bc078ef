import assert from "node:assert/strict";
import { CARD_ATR, scriptedPeers } from "./peers.ts";
import { Program, run, tempDir } from "./program.ts";
import { VirtualBus } from "./usb/virtual_board.ts";

/** The built `run` with its own bus, peers and status socket. Slot N is on the board at 2-1.N. */
export function rackRig() {
  const stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir()).path;
  const peers = stack.use(scriptedPeers());
  const bus = stack.use(new VirtualBus());
  const file = `${dir}/rack.toml`;
  const env = { ...bus.env, XDG_RUNTIME_DIR: dir };
  const configure = (top: string, slots: Record<number, string>) => {
    const tables = Object.entries(slots)
      .map(([n, keys]) => `[[slot]]\nclient-slot = ${n}\nusb-path = "2-1.${n}"\n${keys}\n`);
    Deno.writeTextFileSync(file, `server-port = ${peers.server.port}\n${top}\n${tables.join("")}`);
  };
  return {
    dir,
    file,
    bus,
    server: peers.server,
    bank: peers.bank,
    configure,
    start: (...flags) => stack.use(new Program("osmo-remsim", ["run", file, ...flags], { env })),
    /** Plugs slot N's board in; `ready` waits for its card. */
    plug(n: number) {
      const board = bus.plug({ path: `2-1.${n}` });
      const [{ modem }] = board.slots;
      return { board, modem, ready: () => modem.ready(CARD_ATR) };
    },
    command: (...args) => run("osmo-remsim", args, { env }),
    status: (...flags) => run("osmo-remsim", ["status", ...flags], { env }),
    async [Symbol.asyncDispose]() {
      await stack.disposeAsync();
      assert.deepEqual(bus.violations, []);
    },
  };
}
