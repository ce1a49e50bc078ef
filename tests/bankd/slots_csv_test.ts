import assert from "node:assert/strict";
import fc from "fast-check";
import { posixRegex } from "../../src/bankd/posix_regex.ts";
import { parseSlotsCsv } from "../../src/bankd/slots_csv.ts";

const read = (text) => parseSlotsCsv(text).map((rule) => [rule.bankId, rule.slotNr, rule.source]);

Deno.test("the slots file reads the same however it was saved", () => {
  for (
    const text of [
      '"1","0","ACS [0-9]{1,2} 00"\n"1","1","Other"\n',
      '1,0,"ACS [0-9]{1,2} 00"\n1,1,Other',
      "1;0;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "1;0;ACS\u00a0[0-9]{1,2} 00\n1;1;Other\n",
      "1\t0\tACS [0-9]{1,2} 00\n1\t1\tOther\n",
      ' 1 , 00 , "ACS [0-9]{1,2} 00" \n\n,,\n  \n1.0, 1.0, Other ,,\n',
      "sep=;\nRack 2, top\n\nBank;Slot;Reader\n1;0;ACS [0-9]{1,2} 00\n;;\n1;1;Other\n",
      '# 1;2;3, "old\n1,0,"ACS [0-9]{1,2} 00"\n# 1,1,Gone\n1,1,Other\n',
      "reader;slot;bank;note\nACS [0-9]{1,2} 00;0;1;top\nOther;1;1;\n",
      'slot_nr,bank_id,name\n0,1,"ACS [0-9]{1,2} 00"\n1,1,Other\n',
      "Bank;Slot;SIM name;Reader\n1;0;0;ACS [0-9]{1,2} 00\n1;1;1;Other\n",
      "Reader slot;Bank;Reader name\n0;1;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "Bank name;Bank ID;Bank slot;Reader model;Reader\na;1;0;b;ACS [0-9]{1,2} 00\na;1;1;b;Other\n",
      "slot;bank;lecteur\n0;1;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "slot;bank;label;device\n0;1;a;ACS [0-9]{1,2} 00\n1;1;b;Other\n",
      'slot,bank,reader\nnr,nr,regex\n0,1,"ACS [0-9]{1,2} 00"\n1,1,Other\n',
      "slot;bank;reader\n0-7;0-1023;text\n0;1;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "slot;bank;reader\nTop shelf\n0;1;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "# slot,bank,reader\n0;1;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "# Columns: slot_nr bank_id reader\n0;1;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "slot,bank,reader\n0;1;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "slot;bank\n0;1;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "# The reader, its slot, and which bank it is in\n1;0;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "2026-03-01 export\n1;0;ACS [0-9]{1,2} 00\n1;1;Other\n",
      "Slots of bank 1;Rack A;Top\nBanque;Fente;Lecteur\n1;0;ACS [0-9]{1,2} 00\n1;1;Other\n",
    ]
  ) assert.deepEqual(read(text), [[1, 0, "ACS [0-9]{1,2} 00"], [1, 1, "Other"]], text);
  assert.deepEqual(read(""), []);
});

Deno.test("a bad row is refused with its line and cause", () => {
  for (
    const [text, cause] of [
      ["l,0,a", /line 1: the bank "l" is not a number/],
      ["1,0,a\n\n1,1024,b", /line 3: the slot "1024" is not a number in 0-1023/],
      ["1,0,a\nbank,slot,b", /line 2: the bank "bank"/],
      ["# note\n#REF!,0,a", /line 2: the bank "#REF!"/],
      ["bank,slot,old reader,new reader\n1,0,a,b", /line 1: .*"old reader" or "new reader"/],
      ["slot,bank,label,lecteur\n0,1,a,b", /line 1: the header has no column for the reader/],
      ["1:0,ACS 00 00\n1,1,b", /line 1: the bank "1:0"/],
      ["B1:0,ACS\n1,1,b", /line 1: the bank "B1:0"/],
      ["# slot,bank,reader\nbank,slot,reader\n1,0,a", /line 1: it orders .* than line 2/],
      ["1,0,a\n# slot,bank,reader\n1,1,b", /line 2: it orders .* than the rows above/],
      ["1,0", /line 1: it names no reader/],
      ["1 0 Reader", /line 1: the bank "1 0 Reader"/],
      ["1,0,ACS [0-9]{1,2}", /line 1: it has more than 3 fields; put .* in double quotes/],
      ["1,0,[[:digits:]]", /\[:digits:\] is not a character class/],
      ["1,0,[0-9", /a \[ is not closed/],
      ["1,0,Lecteur \ufffd", /line 1: it is not UTF-8/],
      ['1,0,"a\n1,1,b', /line 1: a quote is not closed/],
      ['1,0,"a\n1,1,b"', /spans lines/],
    ]
  ) assert.throws(() => parseSlotsCsv(text), cause, text);
});

Deno.test("a skipped line gets a warning, unless it is plainly no data", () => {
  const warned = (top) => {
    const lines = [];
    assert.equal(parseSlotsCsv(`${top}\n1,1,b`, (line) => lines.push(line)).length, 1);
    return lines;
  };
  for (
    const top of [
      ...["l,O,ACS", "B1,S0,ACS Reader", "bank1,slot0,ACS", "one,ACS 0", "ACS 00 00"],
      ...["Fente,Banque,Lecteur", "# The slot comes first here, and then its bank"],
    ]
  ) assert.deepEqual(warned(top), [1], top);
  assert.deepEqual(warned("bank,slot,reader\nl,O,ACS"), [2]);
  for (
    const top of [
      ...["Rack 2", "sep=,", "Bank,Slot,Reader", "# bank,slot,reader", "# 1,0,Old 00 00"],
      ...["# Slot 3 of the bank is broken", "Readers of bank 1,,", "Exported 2026-03-01"],
    ]
  ) assert.deepEqual(warned(top), [], top);
});

Deno.test("any text gives rules within bounds, or an error that names a line", () => {
  const unit = fc.constantFrom(
    ...'01,,;\t"\n\n #a[]\\(*'.split(""),
    "1,0,",
    "[:alpha:]",
    "slot",
    "bank",
  );
  fc.assert(
    fc.property(fc.string({ unit, maxLength: 25 }), (text) => {
      let rules;
      try {
        rules = parseSlotsCsv(text);
      } catch (error) {
        return assert.match(error.message, /line \d+/);
      }
      for (const { bankId, slotNr, source } of rules) {
        assert.ok(bankId === (bankId & 1023) && slotNr === (slotNr & 1023) && source);
      }
    }),
    { seed: 1, numRuns: 1000 },
  );
});

Deno.test("expressions match the same names as with grep -E", async () => {
  const names = [
    "ACS 01 00",
    "a]b",
    "a\\b",
    "a^b",
    "a-b",
    "a.b",
    "aab",
    "[x] (12)",
    "A_",
    "d",
    "7",
  ];
  const bracket = fc.tuple(
    fc.constantFrom("", "^"),
    fc.constantFrom("", "]"),
    fc.subarray([
      "a-c",
      "\\",
      ".",
      "^",
      "[:digit:]",
      "[:punct:]",
      "[:upper:]",
      "[:space:]",
      "[.-.]",
      "[=d=]",
    ], { minLength: 1, maxLength: 3 }),
  ).map(([not, close, members]) => `[${not}${close}_${members.join("")}]`);
  const atom = fc.oneof(bracket, fc.constantFrom("a", ".", "\\.", "\\[", "\\(", "(b|0)", " "));
  const piece = fc.tuple(atom, fc.constantFrom("", "", "*", "+", "?", "{2}", "{,1}"));
  const expression = fc.tuple(
    fc.constantFrom("", "^", "\\<"),
    fc.array(piece.map((parts) => parts.join("")), { minLength: 1, maxLength: 3 }),
    fc.constantFrom("", "$", "\\>"),
  ).map((parts) => parts.flat().join(""));
  const sources = [
    "[^^]b",
    "[]]",
    "[^]]b",
    "[[]x",
    ...fc.sample(expression, { seed: 1, numRuns: 100 }),
  ];
  const script = 'for e; do printf "%s\\n" "$0" | grep -E -e "$e"; echo ===; done';
  const args = ["-c", script, names.join("\n"), ...sources];
  const { stdout } = await new Deno.Command("sh", { args, env: { LC_ALL: "C" } }).output();
  const expected = new TextDecoder().decode(stdout).split("===\n");
  sources.forEach((source, i) => {
    const matches = names.filter((name) => posixRegex(source).test(name));
    assert.equal(matches.map((name) => `${name}\n`).join(""), expected[i], source);
  });
});
