// The ISD-R: the ES10c functions of GSMA SGP.22 clause 5.7 that list and switch profiles.
import { ES10, ISD_R_AID } from "../iso7816/euicc.ts";
import { concat, lv, tlv } from "./bytes.ts";
import { newPins } from "./pin.ts";
import {
  eidOf,
  encodeIccid,
  FILES,
  iccidOf,
  identityFiles,
  ISD_R,
  secondProfileOf,
} from "./profile.ts";
import { type CardState, type Euicc, type Handler, type ProfileState, SW } from "./state.ts";

const RESULT = { ok: 0, notFound: 1, wrongState: 2 } as const;
/** P1 of a STORE DATA that is a request's last block, and expects a response. */
const LAST_BLOCK = 0x91;
const OPERATIONAL_CLASS = tlv(0x95, [2]);

/** What the ISD-R answers to SELECT: its AID, its longest command data, and version 2.2.0 of SGP.22. */
export const ISD_R_FCI: Uint8Array = tlv(
  0x6f,
  tlv(0x84, ISD_R_AID),
  tlv(0xa5, [0x9f, 0x65, 1, 0xff]),
  tlv(0xe0, tlv(0x82, [2, 2, 0])),
);

/** The eUICC of card `index`: two profiles, of which the first runs. */
export function newEuicc(index: number): Euicc {
  const profiles = [index, secondProfileOf(index)];
  return { eid: eidOf(index), profiles, running: index, enabled: index, stored: {} };
}

/** A profile that has never run. Null gives what a card shows without one. */
export function newProfile(index: number | null): ProfileState {
  const files = Object.fromEntries(FILES.map(({ path, initial }) => [path, initial.slice()]));
  return { files: { ...files, ...identityFiles(index) }, pins: newPins(), sqn: 0 };
}

/** Stores the running profile and starts the enabled one, if they differ. A reset does this. */
export function switchProfile(card: CardState): void {
  const { euicc, files, pins, sqn } = card;
  const { running, enabled, stored } = euicc;
  if (running === enabled) return;
  if (running !== null) stored[running] = { files, pins, sqn };
  Object.assign(card, (enabled === null ? undefined : stored[enabled]) ?? newProfile(enabled));
  euicc.running = enabled;
  card.suspension = null;
}

const iccidObject = (profile: number): Uint8Array => tlv(0x5a, encodeIccid(iccidOf(profile)));

function profilesInfo({ profiles, enabled }: Euicc): Uint8Array {
  const info = (profile: number): Uint8Array =>
    tlv(
      0xe3,
      iccidObject(profile),
      [0x9f, 0x70, 1, Number(profile === enabled)],
      OPERATIONAL_CLASS,
    );
  return tlv(0xa0, ...profiles.map(info));
}

/** Enables or disables the profile whose ICCID the request names. */
function setEnabled(euicc: Euicc, request: string, isEnabled: boolean): Uint8Array {
  const profile = euicc.profiles.find((each) => request.includes(iccidObject(each).toHex()));
  if (profile === undefined) return tlv(0x80, [RESULT.notFound]);
  if ((profile === euicc.enabled) === isEnabled) return tlv(0x80, [RESULT.wrongState]);
  euicc.enabled = isEnabled ? profile : null;
  return tlv(0x80, [RESULT.ok]);
}

/** By the request's tag, what makes the content of its response. */
const FUNCTIONS: Record<string, ((euicc: Euicc, request: string) => Uint8Array) | undefined> = {
  [ES10.getEid]: ({ eid }) => tlv(0x5a, Uint8Array.fromHex(eid)),
  [ES10.profilesInfo]: profilesInfo,
  [ES10.enableProfile]: (euicc, request) => setEnabled(euicc, request, true),
  [ES10.disableProfile]: (euicc, request) => setEnabled(euicc, request, false),
};

/** STORE DATA with a request in one block. */
export const storeData: Handler = ({ p1, p2, data }, channel, { euicc }) => {
  if (channel.df !== ISD_R) return SW.unknownInstruction;
  if (p1 !== LAST_BLOCK || p2 !== 0) return SW.wrongP1P2;
  if (data[2] !== data.length - 3) return SW.wrongData;
  const tag = data.subarray(0, 2);
  const run = FUNCTIONS[tag.toHex()];
  return run ? concat(tag, lv(run(euicc, data.toHex()))) : SW.referenceNotFound;
};
