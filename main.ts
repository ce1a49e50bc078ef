// The program, run from its sources. packaging/bundle.ts takes the same steps in the executable.

import { COMMANDS } from "./src/cli/commands.ts";
import { pickCommand } from "./src/cli/dispatch.ts";
import { runCommand } from "./src/cli/run_command.ts";
import { prepareCompiled } from "./src/runtime/compiled.ts";

const call = await pickCommand(COMMANDS);
prepareCompiled(call.name);
await runCommand(call, COMMANDS[call.name].load);
