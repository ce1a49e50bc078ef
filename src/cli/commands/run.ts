import { type Changes, type Plan, Rack } from "../../client/rack.ts";
import { Boards } from "../../frontends/cardem/boards.ts";
import { ModemFrontend } from "../../frontends/cardem/frontend.ts";
import { configureLogging, getLog } from "../../log/log.ts";
import { clientSlotName } from "../../rspro/slots.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFile } from "../../text/text_file.ts";
import { notifyReady } from "../../monitor/systemd.ts";
import { boardSettings } from "../options/board_options.ts";
import { checkFile } from "../config/check.ts";
import {
  type Config,
  parseConfig,
  PROCESS_KEYS,
  SLOT_KEYS,
  type SlotValues,
} from "../config/config.ts";
import { logSettings } from "../options/log_options.ts";
import { Monitor } from "../monitor.ts";
import { type Command, defineCommand, type OptionTable, UsageError } from "../options/options.ts";
import { stopSignal } from "../signals.ts";
import {
  DEFAULT_SERVER,
  identityOf,
  SharedBySlots,
  slotSettings,
} from "../options/slot_options.ts";

/** The keys as flags. They have no defaults, which would override what the file says. */
const KEY_FLAGS: OptionTable = Object.fromEntries(
  Object.entries<OptionTable[string]>({ ...SLOT_KEYS, ...PROCESS_KEYS })
    .map(([name, { default: text, ...option }]) => [
      name,
      { ...option, help: text === undefined ? option.help : `${option.help} (default: ${text})` },
    ]),
);

export const command: Command = defineCommand({
  operands: "FILE",
  description: "Serves every [[slot]] of a TOML file from one process. The file's keys are the " +
    "long options below; those at its top are defaults for each slot, and an option given here " +
    "takes the place of one there. SIGHUP reopens the captures, reads the file again and restarts " +
    'only the slots that changed. "osmo-remsim list --config --output FILE" writes a file to start from.',
  options: {
    "check": { help: "Only check the file, and the scripts and identities that it names" },
    ...KEY_FLAGS,
  },
  async run({ check, ...flags }, [file, ...extra]): Promise<number> {
    if (file === undefined || extra.length > 0) throw new UsageError("Expected one FILE");
    const given = Object.fromEntries(
      Object.entries<unknown>(flags).filter(([, value]) =>
        Array.isArray(value) ? value.length > 0 : value !== undefined && value !== false
      ),
    );
    const shared = new SharedBySlots();
    const load = async (): Promise<Config> => {
      const config = parseConfig(await readTextFile(file), file, given);
      shared.identities.keepOnly(config.slots.flatMap((slot) => identityOf(slot) ?? []));
      return config;
    };
    if (check) await checkFile(file, given);
    else await serve(load, shared);
    return 0;
  },
});

async function serve(load: () => Promise<Config>, shared: SharedBySlots): Promise<void> {
  const log = getLog("DMAIN");
  const boards = new Boards();
  const rack = new Rack<ModemFrontend>();
  await using monitor = new Monitor("run", () => rack.slots());
  let stopping = false;
  const stopped = stopSignal().then(() => stopping = true);

  /** Makes the process run `config`, unless it has been told to stop meanwhile. */
  const adopt = async ({ process, slots }: Config): Promise<Changes | undefined> => {
    if (stopping) return;
    configureLogging(logSettings(process));
    await monitor.serve(process);
    if (!stopping) return rack.apply(slots.map((values) => plan(values, boards, shared)));
  };
  const start = async (): Promise<void> => {
    if (await adopt(await load())) notifyReady();
  };
  const reload = async (): Promise<void> => {
    reloadWaits = false;
    let config: Config;
    try {
      config = await load();
    } catch (error) {
      for (const problem of errorText(error).split("\n")) log.error(problem);
      return log.error("Not reloading; all slots run on as they are");
    }
    const changes = await adopt(config);
    if (!changes) return;
    const { kept, started, stopped } = changes;
    log.notice(`Reloaded: ${kept} slot(s) unchanged, ${stopped} stopped, ${started} started`);
  };

  // One at a time. However many signals come meanwhile, one more reload covers them.
  let work = start();
  let reloadWaits = false;
  Deno.addSignalListener("SIGHUP", () => {
    shared.captures.reopen();
    if (!reloadWaits && !stopping) work = work.then(reload, () => {});
    reloadWaits = true;
  });
  // A failed start ends the command. A stop does not wait for a file that is slow to read.
  await Promise.race([work.then(() => stopped), stopped]);
  shared.problems.close();
  await rack.stop();
}

function plan(values: SlotValues, boards: Boards, shared: SharedBySlots): Plan<ModemFrontend> {
  const name = clientSlotName({ clientId: values["client-id"], slotNr: values["client-slot"] });
  const inEffect = {
    ...values,
    "server-ip": values["server-ip"] ?? DEFAULT_SERVER,
    "usb-interface": values["usb-interface"] ?? 0,
    "keep-running": true,
  };
  return {
    name,
    fingerprint: JSON.stringify(inEffect),
    // Slots that differ only in their configuration or alternate setting still share an interface.
    board: {
      ...boardSettings(values).filter,
      interface: inEffect["usb-interface"],
      config: undefined,
      altsetting: undefined,
    },
    start(): ModemFrontend {
      const settings = slotSettings(values, true, shared);
      const modem = new ModemFrontend(boards, boardSettings(values), settings, "always");
      modem.start();
      return modem;
    },
  };
}
