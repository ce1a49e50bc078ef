// Usage: bundle.ts ESBUILD DIRECTORY
// Bundles the program into DIRECTORY. Its main.js picks the command and loads that command's own
// bundle, so a client never reads the server's page or the library that makes certificates. Beside
// each bundle is a source map, which is read only to print a stack.

import { fileURLToPath } from "node:url";
import { COMMANDS } from "../src/cli/commands.ts";

const CLI = new URL("../src/cli/", import.meta.url);
const [esbuild, output] = Deno.args;
const entries = `${output}.entries`, staged = `${output}.new`;

const source = (path: string): string => JSON.stringify(fileURLToPath(new URL(path, CLI)));

/** The text of each entry point, by its name. */
function entryPoints(): Map<string, string> {
  const main = `import { pickCommand } from ${source("dispatch.ts")};
    import { prepareCompiled } from ${source("../runtime/compiled.ts")};
    const call = await pickCommand(${JSON.stringify(COMMANDS)});
    prepareCompiled(call.name);
    await (await import(new URL(call.name + ".js", import.meta.url).href)).default(call);`;
  const texts = new Map([["main", main]]);
  for (const [name, { load }] of Object.entries(COMMANDS)) {
    const [, path] = /import\("([^"]+)"\)/.exec(String(load))!;
    texts.set(
      name,
      `import { runCommand } from ${source("run_command.ts")};
      export default (call) => runCommand(call, () => import(${source(path)}));`,
    );
  }
  return texts;
}

/** Cuts a source map down to what a stack needs, with paths that start at the project's root. */
function trimSourceMap(path: string): void {
  const { version, sources, names, mappings } = JSON.parse(Deno.readTextFileSync(path));
  const fromRoot = sources.map((file: string) => file.replace(/^(\.\.\/)+/, ""));
  Deno.writeTextFileSync(path, JSON.stringify({ version, sources: fromRoot, names, mappings }));
}

function removeIfPresent(path: string): void {
  try {
    Deno.removeSync(path, { recursive: true });
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}

[entries, staged].forEach(removeIfPresent);
Deno.mkdirSync(entries, { recursive: true });
const files = [...entryPoints()].map(([name, text]) => {
  Deno.writeTextFileSync(`${entries}/${name}.js`, text);
  return `${entries}/${name}.js`;
});
// Not `deno bundle`: the older esbuild that it downloads drops the disposal of a `using` variable
// that is named only once.
const flags = [
  ...["--bundle", "--format=esm", "--platform=browser", "--external:node:*"],
  ...["--minify", "--sourcemap=external", "--log-level=error", `--outdir=${staged}`],
];
const { success } = await new Deno.Command(esbuild, { args: [...flags, ...files] }).spawn().status;
removeIfPresent(entries);
if (!success) Deno.exit(1);
for (const { name } of Deno.readDirSync(staged)) {
  if (name.endsWith(".map")) trimSourceMap(`${staged}/${name}`);
}
removeIfPresent(output);
Deno.renameSync(staged, output);
