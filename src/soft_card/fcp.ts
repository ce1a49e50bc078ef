// File control parameters, ETSI TS 102 221 clause 11.1.1.3.
import { concat, tlv, u16 } from "./bytes.ts";
import { APPLICATIONS, type Ef, efAt, fileIdOf, KEY, MF, parentOf, RULES } from "./profile.ts";
import { pinAt } from "./pin.ts";
import type { CardState } from "./state.ts";

const ACTIVATED = tlv(0x8a, [0x05]);
/** Descriptor bytes of shareable files. */
const DESCRIPTOR = { transparent: 0x41, linear: 0x42, cyclic: 0x46, directory: 0x78 } as const;
const DATA_CODING = 0x21;
/** UICC characteristics: the clock may stop; voltage classes A, B and C. */
const CHARACTERISTICS = tlv(0xa5, tlv(0x80, [0x71]));

const fileId = (path: string): Uint8Array => tlv(0x83, fileIdOf(path));

/** Points at the rule's record in the EF.ARR that is found from `path`'s directory upwards. */
function security(path: string, rule: Ef["rule"]): Uint8Array {
  const arr = parentOf(path).length > MF.length ? 0x6f06 : 0x2f06;
  return tlv(0x8b, u16(arr), [RULES.findIndex((known) => known === rule) + 1]);
}

function efParameters({ path, structure, recordLength, initial, rule, sfi }: Ef): Uint8Array {
  const records = recordLength ? [...u16(recordLength), initial.length / recordLength] : [];
  return concat(
    tlv(0x82, [DESCRIPTOR[structure], DATA_CODING], records),
    fileId(path),
    ACTIVATED,
    security(path, rule),
    tlv(0x80, u16(initial.length)),
    tlv(0x88, sfi ? [sfi << 3] : []),
  );
}

function directoryParameters(path: string, card: CardState): Uint8Array {
  const keys = [KEY.pin, KEY.pin2, KEY.adm];
  const enabled = keys.reduce(
    (bits, key, i) => bits | (pinAt(key, path, card)!.enabled ? 0x80 >> i : 0),
    0,
  );
  return concat(
    tlv(0x82, [DESCRIPTOR.directory, DATA_CODING]),
    fileId(path),
    APPLICATIONS.has(path) ? tlv(0x84, APPLICATIONS.get(path)!) : [],
    path === MF ? CHARACTERISTICS : [],
    ACTIVATED,
    security(path, RULES[0]),
    tlv(0xc6, tlv(0x90, [enabled]), ...keys.map((key) => tlv(0x83, [key]))),
  );
}

/** The FCP template of the file or directory at `path`. */
export function fcpOf(path: string, card: CardState): Uint8Array {
  const ef = efAt(path);
  return tlv(0x62, ef ? efParameters(ef) : directoryParameters(path, card));
}
