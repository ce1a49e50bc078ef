// What the headings of a vendor's spreadsheet mean.

/** The words for PINs, unblocking and administrative codes, and authentication and OTA keys. */
const SECRET_WORD = new RegExp(
  "^(u?sim|e|enc|encrypted)?" +
    "(pin|puk|chv|adm|isc|k|ki|opc|op|topc|kic|kid|kik|psk|password|passwd|secret|key)" +
    "s?(code|key|nr|no|number|value|hex)?s?$",
);
const ICCID_KEY = /^(e?sim|card|start)?(iccid|icc|ssn|serial)(no|nr|number|nummer)?s?$/;
const SIM_NUMBER_KEY = /^(sim|simcard|card|simkarten?|karten)(serial)?(id|no|nr|number|nummer)?$/;

/** A heading as a label's key: `Tariff Name` becomes `tariff_name`, and `Größe` `grosse`. */
export function keyOf(heading: string): string {
  return heading.toLowerCase().replaceAll("ß", "ss").normalize("NFKD").replace(/\p{M}/gu, "")
    .replace(/[^\p{L}\p{N}_-]+/gu, "_").replace(/^[_-]+|[_-]+$/g, "");
}

/** Whether a column holds secrets. In doubt it does: `PIN 1`, `simPuk2`, `Ki (encrypted)`, `OPc`. */
export function isSecret(heading: string): boolean {
  const wordsOf = (text: string): string[] => keyOf(text).split(/[\d_-]+/);
  const words = [...wordsOf(heading), ...wordsOf(heading.replace(/([a-z])([A-Z])/g, "$1 $2"))];
  return [...words, wordsOf(heading).join("")].some((word) => SECRET_WORD.test(word));
}

/** How surely a heading names the column of ICCIDs, from 0, not at all, to 3. */
export function iccidScore(heading: string): number {
  const letters = keyOf(heading).replace(/[_-]/g, "");
  if (letters === "iccid") return 3;
  if (letters.includes("iccid")) return 2;
  return ICCID_KEY.test(letters) || SIM_NUMBER_KEY.test(letters) ? 1 : 0;
}
