import assert from "node:assert/strict";
import fc from "fast-check";
import { isSecret } from "../../src/cli/labels/headings.ts";
import { parseSpreadsheet } from "../../src/cli/labels/spreadsheet.ts";
import { check, mutated } from "../support/property.ts";

const [A, B] = ["8949020000123456789", "89490200001234567907"];
const CLEAN = `ICCID,Country,Tariff Name,PIN1\n${A},DE,"Data, 5 GB",4711\n${B},FR,Müller,4712\n`;
const LABELS = {
  [A]: { country: "DE", tariff_name: "Data, 5 GB" },
  [B]: { country: "FR", tariff_name: "Müller" },
};
const utf8 = (text) => new TextEncoder().encode(text);
const parse = (file) => parseSpreadsheet(typeof file === "string" ? utf8(file) : file);
const separated = (by) => CLEAN.replace(/,(?! 5)/g, by);

Deno.test("a spreadsheet gives the same labels however it was saved", () => {
  const variants = {
    clean: CLEAN,
    semicolons: separated(";"),
    "semicolons, and commas without quotes": separated(";").replaceAll('"', ""),
    tabs: separated("\t"),
    bars: separated("|"),
    "Excel's hint": `sep=;\r\n${separated(";").replaceAll("\n", "\r\n")}`,
    "UTF-16": Buffer.from(`\ufeff${separated("\t")}`, "utf16le"),
    "byte-order mark": `\ufeff${CLEAN}`,
    "titles that look like headers": `ICCID list, March\n"SIM; order\n,,,\n\n${separated(";")}`,
    "empty rows": CLEAN.replaceAll("\n", "\n,,,\n\n"),
    "letter case": CLEAN.replace("ICCID,Country", "Icc-Id,COUNTRY"),
    "another heading": CLEAN.replace("ICCID", "Numéro de carte"),
    "protected numbers": CLEAN.replace(A, `="${A}"`).replace(B, `'${B}`),
    "groups and padding": CLEAN.replace(A, "8949 0200 0012 3456 789f"),
    "a fraction, and a no-break space": CLEAN.replace(A, `${A}.0`).replace("5 GB", "5\u00a0GB"),
    "a separator after each row": CLEAN.replace(/(471\d)\n/g, "$1,\n"),
    "two files joined": CLEAN + CLEAN,
  };
  for (const [name, file] of Object.entries(variants)) {
    const { labels, secrets } = parse(file);
    assert.deepEqual([labels, secrets], [LABELS, ["PIN1"]], name);
  }
});

Deno.test("what cannot be read surely is refused with its line and cause, and no secret", () => {
  for (
    const [file, cause] of [
      [CLEAN.replace(B, "8.94902E+18"), /line 3: a spreadsheet has rounded the ICCID/],
      [separated(";").replace(A, "8,94902E+18"), /line 2: a spreadsheet has rounded the ICCID/],
      ["ICCID,a\n8949020000123450000,b\n", /has rounded the ICCIDs/],
      [`ICCID,IMSI\n${A},2.6201E+14\n`, /line 2: a spreadsheet has rounded "imsi"/],
      [CLEAN.replace(A, "47114711"), /line 2: its ICCID is not one/],
      [CLEAN.replace(B, ""), /line 3: it has no ICCID/],
      [CLEAN.replaceAll('"', ""), /line 2: column 5 has a value but no heading/],
      [CLEAN.replace('GB"', "GB"), /line 2: a quote is not closed/],
      [CLEAN.replace("FR,", ""), /line 3: it has 3 fields, but the header has 4, so a secret/],
      [`ICCID,a,PIN,b\n${A},x,4711,\n${B},x,y,4712,\n`, /line 3: it has 5 fields/],
      [CLEAN.replace(B, A), /line 3: an earlier line gives \d+ another "country"/],
      [CLEAN.replace("Tariff Name", "country"), /line 1: two columns have the key "country"/],
      [CLEAN.replace("Country", "iccid"), /the ICCIDs could be in "ICCID" or "iccid"/],
      [CLEAN.replace("Country", "国"), /rename the column "国"/],
      [CLEAN.replace("FR", "x".repeat(201)), /line 3: .*longer than 200/],
      [Buffer.from(CLEAN, "latin1"), /line 3: it is not UTF-8/],
      [CLEAN.slice(CLEAN.indexOf("\n")), /no header with a column "ICCID"/],
      ["ICCID,Country\n", /no cards/],
      [`ICCID,PIN\n${A},4711\n`, /no column is left for labels, without those of PIN/],
      ["PK\x03\x04", /it is a workbook/],
      ["\n", /it is empty/],
    ]
  ) {
    assert.throws(() => parse(file), (error) => {
      assert.match(error.message, cause);
      assert.doesNotMatch(error.message, /4711|4712/);
      return true;
    });
  }
});

Deno.test("secrets are known by their headings, and words that contain one are not", () => {
  const secrets = "PIN|pin 2|PUK1|simPuk2|PINCODE|ADM|Adm_1|Ki|K|eKI|Ki (hex)|OPc|OP|KIC1|Auth Key";
  assert.deepEqual(secrets.split("|").filter((heading) => !isSecret(heading)), []);
  assert.deepEqual(
    "Operator|Shipping|Mapping|Kind|IMSI|Admission|Option".split("|").filter(isSecret),
    [],
  );
});

Deno.test("any value comes back as it was written, under any separator", () => {
  const value = fc.stringMatching(/^[a-z][ -~äß€]{0,20}[a-z]$/);
  const property = fc.property(value, value, fc.constantFrom(...",;\t|"), (a, b, separator) => {
    const quoted = (field) => `"${field.replaceAll('"', '""')}"`;
    const rows = [["a", "ICCID", "b"], [a, A, b]].map((row) => row.map(quoted).join(separator));
    assert.deepEqual(parse(rows.join("\n")).labels, { [A]: { a, b } });
  });
  check(property, 200);
});

Deno.test("a damaged spreadsheet gives labels or a plain error", () => {
  const property = fc.property(mutated(fc.constant(utf8(CLEAN))), (bytes) => {
    try {
      assert.ok(Object.keys(parse(bytes).labels).length > 0);
    } catch (error) {
      for (let cause = error; cause; cause = cause.cause) {
        assert.ok(
          ![TypeError, RangeError, assert.AssertionError].includes(cause.constructor),
          cause,
        );
      }
    }
  });
  check(property, 300);
});
