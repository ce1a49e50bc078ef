// The short file ids that the standards assign. A card's own FCP overrides them.

/** ETSI TS 102 221 annex H. */
const MF: Record<number, string> = {
  0x02: "2fe2",
  0x05: "2f05",
  0x06: "2f06",
  0x08: "2f08",
  0x1e: "2f00",
};

/** 3GPP TS 31.102 annex H.1, from short file id 01 on. */
const USIM = fromOne(`
  6fb7 6f05 6fad 6f38 6f56 6f78 6f07 6f08 6f09 6f60 6f7e 6f73 6f7b 6f48 6f5b
  6f5c 6f61 6f31 6f62 6f80 6f81 6f4f 6f06 6fe4 6fc5 6fc6 6fcd 6f39 6fd9 6fe3
`);

/** DF.5GS, whose first files have the short file id that their id ends in. */
const USIM_5GS = fromOne("4f01 4f02 4f03 4f04 4f05 4f06 4f07 4f08 4f09 4f0a");

/** 3GPP TS 31.103 annex D. */
const ISIM: Record<number, string> = {
  0x02: "6f02",
  0x03: "6fad",
  0x04: "6f04",
  0x05: "6f03",
  0x06: "6f06",
  0x07: "6f07",
};

/** How the AIDs of the USIM and the ISIM begin (ETSI TS 101 220 annex E). */
export const AID_PREFIX = { usim: "a0000000871002", isim: "a0000000871004" } as const;

function fromOne(ids: string): Record<number, string> {
  return Object.fromEntries(ids.trim().split(/\s+/).map((id, i) => [i + 1, id]));
}

/** The id of the file that has this short file id in a directory, if a standard says so. */
export function standardFileId(shortId: number, directory: string, aid = ""): string | undefined {
  if (directory === "3f00") return MF[shortId];
  if (aid.startsWith(AID_PREFIX.isim)) return directory === "7fff" ? ISIM[shortId] : undefined;
  if (!aid.startsWith(AID_PREFIX.usim)) return undefined;
  if (directory === "7fff") return USIM[shortId];
  return directory === "7fff/5fc0" ? USIM_5GS[shortId] : undefined;
}
