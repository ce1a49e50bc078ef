// The files of two operators' profiles, after ETSI TS 102 221 clause 13, 3GPP TS 31.102 clause 4 and
// TS 31.103 clause 4. Both are made up. They differ as real ones do: in which files exist, in their
// sizes, and in the length of an FCP.

export const AIDS = {
  usim: "a0000000871002ffffffff8907090000",
  isim: "a0000000871004ffffffff8907090000",
  isdR: "a0000005591010ffffffff8900000100",
  accessRules: "a00000015141434c00",
};
export const IDENTITIES = [
  { iccid: "8900101000000000027", imsi: "001010000000002" },
  { iccid: "8999970000000000017", imsi: "999700000000001" },
];

/** By directory: `ID[/SHORT ID]=SIZE[,SIZE IN THE SECOND PROFILE]`. `LxN` is N records of L bytes. */
const FILES = {
  "3f00": "2fe2/02=10 2f05/05=8,4 2f00/1e=38x2,32x3 2f06/06=40x6,44x8 2f08/08=5,none",
  "3f00/7f10": "6fe5=50x1,none 6f3a=none 6f06=44x8",
  "3f00/7f10/5f3a": "4f30=69x1,none 4f3a=34x50,none 4f22=4,none 4f23=2,none 4f24=2,none",
  "usim": `
    6fb7/01=16x5,20x4 6f05/02=8,4 6fad/03=4 6f38/04=15,11 6f56/05=1 6f78/06=2 6f07/07=9 6f08/08=33
    6f09/09=33 6f60/0a=250,40 6f7e/0b=11 6f73/0c=14 6f7b/0d=12,24 6f48/0e=16,20 6f5b/0f=6 6f5c/10=3
    6f61/11=500,300 6f31/12=1 6f62/13=40 6f80/14=40x10 6f81/15=39x10 6f06/17=44x16,45x12
    6fe4/18=54x1,100x1 6fc5/19=24x10,20x20 6fc6/1a=8x10,8x15 6fcd/1b=13,43 6f39/1c=3x5 6fd9/1d=30,15
    6fe3/1e=18 6f3e=2,1 6f3f=2,1 6f46=17 6f37=3 6fdb=1 6fdc=1,none 6fc3=4 6f40=28x2 6f42=42x1,40x4
    6f43=2 6f45=16,20 6f50=32,20 6f3c=176x20,176x50 6f47=30x20 6f3b=28x10 6f49=28x10,38x8 6f4b=13x5
    6f4c=13x5 6f4e=13x5 6fc7=28x2,none 6fc9=4x1,none 6fca=5x1,none 6fe8=none,24`,
  "usim/5f3b": "4f20/01=9 4f52/02=9",
  "usim/5fc0": "4f01/01=20 4f02/02=20 4f03/03=57x1 4f04/04=57x1 4f05/05=68 4f06/06=4 4f0a/0a=4",
  "isim": `
    6f02/02=100,64 6fad/03=3 6f04/04=100x6,64x3 6f03/05=100,48 6f06/06=33x6 6f07/07=10,2
    6f09=100x4,64x1 6f43=2 6fd5=19,none`,
};

const byte = (value: number) => value.toString(16).padStart(2, "0");
const word = (value: number) => value.toString(16).padStart(4, "0");
export const tlv = (tag: string, value: string) => tag + byte(value.length / 2) + value;
const swapDigits = (digits: string) => digits.replace(/(.)(.)/g, "$2$1");

export interface ProfileFile {
  shortId: number;
  /** Of a record, or of a whole transparent file. */
  length: number;
  /** 0 for a transparent file. */
  records: number;
  fcp: string;
  /** How the file, or each of its records, begins. The rest is FF. */
  starts: string[];
}

function contents(profile: number) {
  const { iccid, imsi } = IDENTITIES[profile];
  return {
    "3f00/2fe2": [swapDigits(`${iccid}f`)],
    "3f00/2f00": [AIDS.usim, AIDS.isim].map((aid) => tlv("61", tlv("4f", aid))),
    "usim/6f07": [`08${swapDigits(`9${imsi}`)}`],
    "usim/6fad": ["00000002"],
    "usim/6f7e": ["ffffffff00f110fffeff01"],
    "usim/6fe3": ["ffffffffffffffffffffffff00f110fffe01"],
  };
}

/** The EFs of profile 0 or 1, by a path that begins with `3f00`, `usim` or `isim`. */
export function profileFiles(profile: number): Map<string, ProfileFile> {
  const files = new Map();
  for (const [directory, list] of Object.entries(FILES)) {
    for (const entry of list.trim().split(/\s+/)) {
      const [name, sizes] = entry.split("=");
      const [id, shortIdText = "0"] = name.split("/");
      const size = sizes.split(",")[profile] ?? sizes;
      if (size === "none") continue;
      const [length, records = 0] = size.split("x").map(Number);
      const shortId = parseInt(shortIdText, 16), path = `${directory}/${id}`;
      const fields = [
        tlv("82", records ? `4221${word(length)}${byte(records)}` : "4121"),
        tlv("83", id),
        // The second profile marks only the files that are written often.
        profile === 0
          ? "a506d00120d2010f"
          : /6f(0[89]|7[e3]|e[34]|43)|4f/.test(id)
          ? "a503c00180"
          : "",
        "8a01058b036f0603",
        tlv("80", word(length * (records || 1))),
        tlv("88", shortId ? byte(shortId << 3) : ""),
      ];
      const starts = contents(profile)[path] ?? [id];
      files.set(path, { shortId, length, records, fcp: tlv("62", fields.join("")), starts });
    }
  }
  return files;
}

/** The FCP of the MF, or of the application with this AID. */
export function directoryFcp(profile: number, aid?: string) {
  const name = aid ? tlv("84", aid) : "83023f00";
  const memory = profile === 0 ? "a509800171830400018b90" : "a503800171";
  return tlv("62", `82027821${name}${memory}8a01058b032f0601c609900140830101830181`);
}
