import assert from "node:assert/strict";
import fc from "fast-check";
import { CurrentFiles } from "../../src/iso7816/current_file.ts";
import { check } from "../support/property.ts";

const USIM = "a0000000871002";
const ISIM = "a0000000871004";

/** Plays `COMMAND[:RESPONSE]` steps after a reset, and gives the file that the last one touched. */
function touched(steps: string) {
  const files = new CurrentFiles();
  files.reset();
  const file = steps.trim().split(/\s+/).map((step) => {
    const [command, response = "9000"] = step.split(":");
    return files.follow(Uint8Array.fromHex(command), Uint8Array.fromHex(response));
  }).at(-1);
  return file && [file.aid, file.path].filter(Boolean).join(" ");
}

const usim = `00a4040c07${USIM}`;
const READ = "00b0000001";
const CASES = {
  "a file of the MF": [`00a4000c022fe2 ${READ}`, "3f00/2fe2"],
  "a path through the application": [
    `${usim} 00a4080c067fff5f3b4f20 ${READ}`,
    `${USIM} 7fff/5f3b/4f20`,
  ],
  "a directory beside this one": [
    "00a4080c047f105f3a 00a4000c025f50 00a4000c024f20",
    "3f00/7f10/5f50/4f20",
  ],
  "the parent, then a relative path": [
    "00a4080c047f105f3a 00a4030c00 00a4090c026f3a",
    "3f00/7f10/6f3a",
  ],
  "the GSM class": ["a0a40000027f20:9f16 a0a40000026f07:9f0f a0b0000009", "3f00/7f20/6f07"],
  "a standard short file id": [`${usim} 00b0870009 ${READ}`, `${USIM} 7fff/6f07`],
  "a short file id from the FCP": [
    `${usim} 00a40004026f46:610d 00c000000d:620b8202412183026f468801389000 00a4000c026fad 00b0870009`,
    `${USIM} 7fff/6f46`,
  ],
  "each channel has its own": [
    `${usim} 0070000001:049000 40a4040c07${ISIM} 40b2012410 00b0870009 40b2020410`,
    `${ISIM} 7fff/6f04`,
  ],
  "a refused SELECT by id changes nothing": [
    `00a4000c022fe2 00a4000c022f99:6a82 ${READ}`,
    "3f00/2fe2",
  ],
  "STATUS and AUTHENTICATE change nothing": [
    `00a4000c022fe2 80f2000c00 0088008101aa ${READ}`,
    "3f00/2fe2",
  ],
  "in doubt after a path that broke off": [`00a4000c022fe2 00a4080c047f106f99:6a82 ${READ}`],
  "in doubt after a refused short file id": [`${usim} 00a4000c026fad 00b0870009:6982 ${READ}`],
  "in doubt after an unknown short file id": [`00a4000c022fe2 00b0910001 ${READ}`],
  "in doubt after an unknown command": [`00a4000c022fe2 00e000000162 ${READ}`],
  "in doubt after resuming": ["80760100080102030405060708 00b082000a"],
  "in doubt on a closed channel": ["0070000001:019000 01a4000c022fe2 0070800100 01b000000a"],
  "in doubt if the FCP disagrees": [`00a40004022f10:6106 00c0000006:6204820278219000 ${READ}`],
};

for (const [name, [steps, expected]] of Object.entries(CASES)) {
  Deno.test(`the current file: ${name}`, () => assert.equal(touched(steps), expected));
}

Deno.test("any commands and answers give a well-formed path of bounded length, or none", () => {
  const bytes = (minLength) => fc.uint8Array({ minLength, maxLength: 20 });
  const header = fc.constantFrom("00a4090c025f3a", "00a408", "00a404", "00c0", "0070", "01b0", "");
  const step = fc.tuple(
    header,
    bytes(5),
    fc.constantFrom("", "62"),
    bytes(0),
    fc.constantFrom("9000", "6a82"),
  );
  check(fc.property(fc.array(step, { maxLength: 40 }), (steps) => {
    const files = new CurrentFiles();
    files.reset();
    for (const [start, rest, tag, data, sw] of steps) {
      const file = files.follow(
        Uint8Array.fromHex(start + rest.toHex()),
        Uint8Array.fromHex(tag + data.toHex() + sw),
      );
      assert.match(file?.path ?? "3f00", /^(3f00|7fff)(\/[\da-f]{4}){0,7}$/);
    }
  }));
});
