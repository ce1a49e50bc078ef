import assert from "node:assert/strict";
import fc from "fast-check";
import { command as bankd } from "../../../src/cli/commands/bankd.ts";
import { command } from "../../../src/cli/commands/client_st2.ts";
import { command as map } from "../../../src/cli/commands/map.ts";
import { UsageError } from "../../../src/cli/options/options.ts";
import { parseFlags } from "../../../src/cli/options/parse_flags.ts";
import { slotSettings } from "../../../src/cli/options/slot_options.ts";
import { parseLogLevels } from "../../../src/log/levels.ts";
import { check } from "../../support/property.ts";

const parse = (line) => parseFlags(command.options, line.split(" "));

Deno.test("flags read as getopt reads them", () => {
  const { values } = parse(
    "-c0 -kr --usb-vendor=1d50 -P 0x4004 -c 7 -Ln3 --server-p 1 --atr 3b:00",
  );
  assert.deepEqual(
    ["client-id", "client-slot", "usb-vendor", "usb-product", "server-port"].map((n) => values[n]),
    [7, 3, 0x1d50, 0x4004, 1],
  );
  assert.ok(values["keep-running"] && values["atr-ignore-rspro"] && values["disable-color"]);
  assert.equal(parse("-e -x").values["event-script"], "-x");
  assert.deepEqual(parse("--card-sends 80:ca --card-sends=0:1").values["card-sends"], [0x80ca, 1]);
});

Deno.test("an abbreviation keeps its meaning when an option with the same start is added", () => {
  for (
    const [{ options }, line, name, value] of [
      [command, "--r", "read-ahead", true],
      [command, "--read", "read-ahead", true],
      [command, "--ri 5", "ride-out", 5000],
      [command, "--read-ahead-f x", "read-ahead-file", "x"],
      [bankd, "--c rack", "component-name", "rack"],
      [bankd, "--p", "permit-shared-pcsc", true],
      [map, "--re 1", "rest-port", 1],
    ]
  ) assert.equal(parseFlags(options, line.split(" ")).values[name], value, line);
});

Deno.test("-V is the vendor with a value, and the version without", () => {
  assert.equal(parse("-V").kind, "version");
  assert.equal(parse("-V 1d50").values["usb-vendor"], 0x1d50);
});

Deno.test("with -s and -i, the first is the server and the second gets GSMTAP", () => {
  const settings = (line) => slotSettings(parse(line).values);
  const summary = ({ server, tracers }) => [server.host, tracers.length];
  assert.deepEqual(summary(settings("-i 127.0.0.2 -s 127.0.0.3")), ["127.0.0.3", 1]);
  assert.deepEqual(summary(settings("-i [::1]")), ["::1", 0]);
  assert.deepEqual(summary(settings("-s localhost")), ["localhost", 0]);
});

Deno.test("a bad flag or value is quoted, with the cause", () => {
  for (
    const [line, message] of [
      ["-x", /Unknown option "-x"/],
      ["--sever-ip 1", /"--sever-ip" \(did you mean --server-ip\?\)/],
      ["--usb 1", /"--usb" could mean --usb-vendor or/],
      ["--toString", /Unknown option/],
      ["-p", /"-p" needs PORT/],
      ["-p 0", /"0" for -p \(--server-port\): expected a number in 1-65535/],
      ["-p 99x", /"99x"/],
      ["-c 65535", /"65535".*the protocol stops at 1023/],
      ["-n -1", /"-1"/],
      ["-a 3bzz", /"3bzz".*not a hex digit/],
      ["-a 3b", /2-33 bytes/],
      ["-C 0", /1-255/],
      ["-Z 2", /"2"/],
      ["-H 2.1", /such as 2-1.1/],
      ["-d DMIAN", /did you mean DMAIN/],
      ["-d DMAIN,loud", /"loud" is not a level/],
      ["--keep-running=1", /takes no value/],
    ]
  ) assert.throws(() => parse(line), { name: "UsageError", message }, line);
});

Deno.test("log levels go by number or name, and unnamed categories show errors only", () => {
  const { DMAIN, DRSPRO, DST2, DREST } = parseLogLevels("dmain,5:DRSPRO,Info:DST2:DLINP,1");
  assert.deepEqual([DMAIN, DRSPRO, DST2, DREST], ["notice", "info", "debug", "error"]);
});

Deno.test("any command line parses or is a usage error", () => {
  const flags = Object.entries(command.options)
    .flatMap(([name, { short = "-" }]) => [`--${name}`, `--${name.slice(0, 5)}`, `-${short}`]);
  const word = fc.tuple(fc.constantFrom("", "-", ...flags), fc.oneof(fc.constant(""), fc.string()));
  check(fc.property(fc.array(word.map((parts) => parts.join(""))), (args) => {
    try {
      assert.ok(["run", "help", "version"].includes(parseFlags(command.options, args).kind));
    } catch (error) {
      assert.ok(error instanceof UsageError, error);
    }
  }));
});
