/** Asks the C compiler for struct layouts and constants, to hold a binding's tables against. */

/** What a binding believes about a C library. */
export interface CLayout {
  /** Such as `libusb-1.0/libusb.h`. */
  headers: string[];
  /**
   * Member offsets by type, with the type's size under `sizeof`. A type is written as in C, such as
   * `struct pollfd`.
   */
  structs?: Record<string, Record<string, number>>;
  /** The values of C expressions: constants, or such as `sizeof(DWORD)`. */
  constants?: Record<string, number | bigint>;
  /** More compiler flags, such as `-I/usr/include/PCSC`. */
  flags?: string[];
}

/** Compiles and runs a small program, and gives a line for each belief that is wrong. */
export async function layoutMismatches(layout: CLayout): Promise<string[]> {
  const beliefs = Object.entries(layout.constants ?? {});
  for (const [type, members] of Object.entries(layout.structs ?? {})) {
    for (const [member, value] of Object.entries(members)) {
      const expression = member === "sizeof" ? `sizeof(${type})` : `offsetof(${type}, ${member})`;
      beliefs.push([expression, value]);
    }
  }
  const source = [
    ...["stddef.h", "stdio.h", ...layout.headers].map((header) => `#include <${header}>`),
    "int main(void) {",
    ...beliefs.map(([expression]) => `printf("%lld\\n", (long long)(${expression}));`),
    "}",
  ].join("\n");
  const directory = await Deno.makeTempDir({ prefix: "layout-" });
  try {
    const program = `${directory}/layout`;
    await Deno.writeTextFile(`${program}.c`, source);
    await run("cc", ["-Wall", "-Werror", ...layout.flags ?? [], "-o", program, `${program}.c`]);
    const values = (await run(program, [])).split("\n");
    return beliefs.flatMap(([expression, value], at) =>
      values[at] === `${value}` ? [] : `${expression} is ${values[at]}, not ${value}`
    );
  } finally {
    await Deno.remove(directory, { recursive: true });
  }
}

async function run(command: string, args: string[]) {
  const { success, stdout, stderr } = await new Deno.Command(command, { args }).output();
  if (!success) throw new Error(`${command} failed: ${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}
