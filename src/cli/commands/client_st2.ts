import { Boards } from "../../frontends/cardem/boards.ts";
import { ModemFrontend } from "../../frontends/cardem/frontend.ts";
import { configureLogging, getLog } from "../../log/log.ts";
import { notifyReady } from "../../monitor/systemd.ts";
import { BOARD_OPTIONS, boardSettings } from "../options/board_options.ts";
import { LOG_OPTIONS, logSettings } from "../options/log_options.ts";
import { Monitor, MONITOR_OPTIONS } from "../monitor.ts";
import { type Command, defineCommand } from "../options/options.ts";
import { stopSignal } from "../signals.ts";
import { SLOT_OPTIONS, soleSlotSettings } from "../options/slot_options.ts";

export const command: Command = defineCommand({
  description: "Connects the modem on one slot of a card-emulation board (SIMtrace2, sysmoQMOD " +
    "and their kin) to a remote SIM. The USB options only narrow the search: a single board " +
    "needs none. SIGHUP reads the identity again, and reopens the capture.",
  options: {
    ...SLOT_OPTIONS,
    ...BOARD_OPTIONS,
    "keep-running": {
      short: "k",
      help: "Wait for a missing or unplugged board, keeping the links up, instead of exiting",
    },
    ...MONITOR_OPTIONS,
    ...LOG_OPTIONS,
  },
  async run(values): Promise<number> {
    configureLogging(logSettings(values));
    const missingBoardPolicy = values["keep-running"] ? "wait" : "none";
    const boards = new Boards(), board = boardSettings(values);
    const settings = soleSlotSettings(values);
    const modem = new ModemFrontend(boards, board, settings, missingBoardPolicy);
    const stopped = stopSignal();
    // Even with nothing to read again, SIGHUP must not leave the modem on a card that nobody serves.
    Deno.addSignalListener("SIGHUP", () => {});
    await using monitor = new Monitor("client-st2", () => [modem]);
    await monitor.serve(values);
    await boards.prepare(board.filter);
    modem.start();
    notifyReady();
    const trouble = await Promise.race([stopped, modem.gaveUp]);
    if (trouble) getLog("DST2").fatal(`${trouble}; with -k the client would wait for it`);
    settings.problems?.close();
    await modem.stop();
    return trouble ? 1 : 0;
  },
});
