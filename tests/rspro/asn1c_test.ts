import assert from "node:assert/strict";
import fc from "fast-check";
import { decodePdu, encodePdu } from "../../src/rspro/messages.ts";
import { run, tempDir } from "../support/program.ts";
import { BODIES, pdus } from "./arbitrary.ts";

const SCHEMA = new URL("../../asn1/RSPRO.asn", import.meta.url).pathname;
const ENUMERATED = ["type", "sender", "result", "severity", "code"];
const ITEM_NAMES = {
  serials: "OCTET_STRING",
  authorities: "OCTET_STRING",
  mappings: "Mapping",
  problems: "Problem",
};

/** A value in the XML encoding rules, which name each field and each enumerated value. */
function xer(name, value, parent?) {
  const isEnumerated = ENUMERATED.includes(name) && parent !== "Problem";
  const contents = value instanceof Uint8Array
    ? value.toHex().toUpperCase()
    : typeof value === "boolean" || isEnumerated
    ? `<${value}/>`
    : typeof value !== "object"
    ? value
    : Array.isArray(value)
    ? value.map((item) => xer(ITEM_NAMES[name], item)).join("")
    : "kind" in value
    ? xer(value.kind, value.body)
    : Object.entries(value).map(([key, field]) => xer(key, field, name)).join("");
  return `<${name}>${contents}</${name}>`;
}

Deno.test("random messages agree with the codec that asn1c makes of our schema, both ways", async () => {
  using dir = tempDir();
  const sh = async (script) => {
    const { code, stdout, stderr } = await run("/bin/sh", ["-ec", script], { cwd: dir.path });
    assert.equal(code, 0, stderr);
    return stdout;
  };
  await sh(`asn1c -fcompound-names '${SCHEMA}' && cc -w -I. -DPDU=Pdu -o convert *.c`);
  const samples = fc.sample(pdus, { seed: 7816, numRuns: 600 });
  assert.equal(new Set(samples.map(({ msg }) => msg.kind)).size, Object.keys(BODIES).length);
  const names = (extension) => samples.map((_, i) => `${i}.${extension}`).join(" ");
  samples.forEach((pdu, i) => {
    Deno.writeFileSync(`${dir.path}/${i}.der`, encodePdu(pdu));
    Deno.writeTextFileSync(`${dir.path}/${i}.xml`, xer("Pdu", pdu));
  });

  const read = (await sh(`./convert -c -iber -oxer ${names("der")}`)).replace(/\s/g, "");
  assert.deepEqual(read.split(/(?=<Pdu>)/), samples.map((pdu) => xer("Pdu", pdu)));

  await sh(`./convert -c -1 -ixer -oder ${names("xml")} >all.der`);
  const written = Deno.readFileSync(`${dir.path}/all.der`);
  let at = 0;
  for (const pdu of samples) {
    const ours = encodePdu(pdu);
    const theirs = written.slice(at, at += ours.length);
    assert.deepEqual(decodePdu(theirs), pdu);
    assert.deepEqual(theirs, ours);
  }
  assert.equal(at, written.length);
});
