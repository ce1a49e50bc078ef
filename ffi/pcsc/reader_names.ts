// pcscd's names of readers are bytes, which come from a device or from reader.conf. One that is not
// UTF-8 is shown and matched as Latin-1, and pcscd is given back the very bytes that it sent.

const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** By the text that stands for it, each name of the latest list that is not UTF-8. */
let foreignNames = new Map<string, Uint8Array>();

function asUtf8(bytes: Uint8Array): string | undefined {
  try {
    return UTF8.decode(bytes);
  } catch {
    return undefined;
  }
}

/** The names in a list from SCardListReaders, where a zero ends each. No two get the same text. */
export function parseReaderNames(list: Uint8Array): string[] {
  const names: Uint8Array[] = [];
  for (let at = 0, end; (end = list.indexOf(0, at)) > at; at = end + 1) {
    names.push(list.slice(at, end));
  }
  const texts = names.map(asUtf8);
  foreignNames = new Map();
  return names.map((bytes, index) => {
    if (texts[index] !== undefined) return texts[index];
    let text = new TextDecoder("latin1").decode(bytes);
    while (texts.includes(text) || foreignNames.has(text)) text += " (Latin-1)";
    foreignNames.set(text, bytes);
    return text;
  });
}

/** A name from `parseReaderNames` as pcscd knows it, with a zero at its end. */
export function readerNameBytes(name: string): Uint8Array<ArrayBuffer> {
  return Uint8Array.of(...foreignNames.get(name) ?? new TextEncoder().encode(name), 0);
}
