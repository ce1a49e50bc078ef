// The built server and bankd on virtual readers of a real pcscd, and another program beside them.
import assert from "node:assert/strict";
import { dialCard, slotMap, startBankd, startServer } from "../support/harness.ts";
import { startPcscd } from "../support/pcscd.ts";
import { freePort, Program, tempDir } from "../support/program.ts";
import { VirtualReader } from "../support/vpcd.ts";
import { until } from "../support/wait.ts";

const BINDING = new URL("../../ffi/pcsc/pcsclite.ts", import.meta.url);

/** Puts `cards` into the slots from 0 on, whose readers are called R0, R1 and so on. */
export async function startSite(stack, cards, { flags = [], rows = "" } = {}) {
  const { path } = stack.use(tempDir());
  const readers = cards.map((_, slotNr) => stack.use(new VirtualReader(`R${slotNr}`)));
  const pcscd = stack.use(await startPcscd(readers.map(({ conf }) => conf).join("")));
  await Promise.all(readers.map((reader, slotNr) => cards[slotNr] && reader.insert(cards[slotNr])));
  const ownRows = readers.map(({ name }, slotNr) => `1,${slotNr},${name} 00 00\n`).join("");
  Deno.writeTextFileSync(`${path}/bankd_pcsc_slots.csv`, ownRows + rows);
  const server = stack.use(await startServer("-P", freePort()));
  const port = freePort();
  const bankd = stack.use(
    await startBankd(server, ["-n4", "-P", port, "--advertise", `127.0.0.1:${port}`, ...flags], {
      cwd: path,
      env: pcscd.env,
    }),
  );
  const get = async (list) => (await server.rest("GET", `/${list}`)).json[list];
  /** Waits until `probe` gives `wanted`. */
  const expect = async (probe, wanted) => {
    let seen;
    const what = () => `${JSON.stringify(wanted)}, not ${seen}`;
    await until(
      what,
      async () => (seen = JSON.stringify(await probe())) === JSON.stringify(wanted),
    );
  };
  return {
    readers,
    pcscd,
    server,
    bankd,
    get,
    /** Waits until the first slots show these values of a field of `/cards`. */
    expectCards: (field, ...wanted) =>
      expect(
        async () => (await get("cards")).slice(0, wanted.length).map((card) => card[field] ?? null),
        wanted,
      ),
    /** Waits until the bank and its slots have just these problems, each as "WHERE CODE". */
    expectProblems: (...wanted) =>
      expect(async () =>
        (await get("problems")).filter(({ where }) => where.startsWith("B"))
          .map(({ where, code }) => `${where} ${code}`).sort(), wanted),
    async map(card, clientId) {
      const what = typeof card === "number" ? { bank: slotMap(1, card, 0).bank } : { iccid: card };
      const body = { ...what, client: { clientId, slotNr: 0 } };
      assert.equal((await server.rest("POST", "/slotmaps", body)).status, 201);
    },
    /** Dials once the bankd has the client's map. */
    async dial(slotNr, clientId) {
      await bankd.waitFor(new RegExp(`B1:${slotNr}.*Mapped to C${clientId}:0`));
      return stack.use(await dialCard(port, slotMap(1, slotNr, clientId)));
    },
    /** Another program that opens a card and sends it `commands`. `release` lets go without a reset. */
    async other(slotNr, commands = [], options = {}) {
      const script = `import { PcscContext } from "${BINDING}";
        const context = await PcscContext.open();
        const connect = () => context.connect("R${slotNr} 00 00", ${JSON.stringify(options)})
          .catch(() => new Promise((resolve) => setTimeout(resolve, 50)).then(connect));
        const card = await connect();
        for (const hex of ${JSON.stringify(commands)}) await card.transmit(Uint8Array.fromHex(hex));
        Deno.addSignalListener("SIGTERM", () => card.disconnect().then(() => Deno.exit(0)));
        console.log("holding");
        setInterval(() => {}, 1000);`;
      const program = stack.use(new Program(Deno.execPath(), ["eval", script], { env: pcscd.env }));
      await program.waitFor(/holding/, "stdout");
      return { release: () => (program.kill(), program.exit()) };
    },
  };
}
