import { logLastWords, logsJson } from "../log/log.ts";
import { flushStderr, writeStderr } from "../log/stderr.ts";
import { print } from "../log/stdout.ts";
import { keepHeapSmall } from "../runtime/collector.ts";
import { keepDebuggerShut } from "../runtime/debugger_port.ts";
import { sourceStack } from "../runtime/source_stack.ts";
import { giveBackStartUpMemory } from "../runtime/start_up_memory.ts";
import { errorText, faultText } from "../text/error_text.ts";
import { VERSION } from "../version.ts";
import type { Call } from "./dispatch.ts";
import { type Command, UsageError } from "./options/options.ts";
import { parseFlags } from "./options/parse_flags.ts";

/** JavaScript throws these for a bug. Our code reports expected failures with other types. */
const FAULT_TYPES = [TypeError, RangeError, ReferenceError];

let faulted = false;

/** Runs the command that `load` gives, reports its failure if it fails, and ends the process. */
export async function runCommand(
  call: Call,
  load: () => Promise<{ command: Command }>,
): Promise<never> {
  endOnFaults();
  keepDebuggerShut();
  keepHeapSmall();
  giveBackStartUpMemory();
  let code: number;
  let command: Command | undefined;
  try {
    ({ command } = await load());
    code = await execute(call, command);
  } catch (error) {
    if (error instanceof UsageError) command?.onUsageError?.();
    code = report(call, error);
  }
  return await exit(code);
}

async function execute({ program, product, args }: Call, command: Command): Promise<number> {
  const request = parseFlags(command.options, args);
  if (request.kind === "run") {
    const [extra] = command.operands ? [] : request.operands;
    if (extra !== undefined) throw new UsageError(`Unexpected argument "${extra}"`);
    return await command.run(request.values, request.operands);
  }
  if (request.kind === "version") print(`${product} version ${VERSION}\n`);
  else print((await import("./options/help.ts")).helpText(program, command));
  return 0;
}

/** Says what ended a command, and returns the exit code for that. */
function report({ program }: Call, error: unknown): number {
  if (FAULT_TYPES.some((type) => error instanceof type)) reportFault(error);
  else logLastWords(`${program}: `, errorText(error));
  if (!(error instanceof UsageError)) return 1;
  if (!logsJson()) writeStderr(`Try "${program} --help".\n`);
  return 2;
}

/** After a fault of our own the state is unknown. Ending is safer for the card than going on. */
function endOnFaults(): void {
  const onFault = (event: Event, fault: unknown): void => {
    event.preventDefault();
    // Further faults follow from the first, and would bury it.
    if (faulted) return;
    reportFault(fault);
    exit(1);
  };
  addEventListener("error", (event) => onFault(event, event.error));
  addEventListener("unhandledrejection", (event) => onFault(event, event.reason));
}

function reportFault(fault: unknown): void {
  faulted = true;
  logLastWords("DMAIN FATAL ", `Internal error: ${sourceStack(faultText(fault))}`);
}

async function exit(code: number): Promise<never> {
  await flushStderr();
  Deno.exit(faulted ? 1 : code);
}
