// Commands in hex: the bankd's own, and those by which the tests' clients switch a profile.
import { encodeIccid } from "../../src/soft_card/profile.ts";

export const ICCID_READ = ["00a40004023f00", "00a40004022fe2", "00b000000a"];
export const EID_READ = [
  "0070000001",
  "01a4040010a0000005591010ffffffff8900000100",
  "81e2910006bf3e035c015a",
  "01c0000015",
];
export const IMSI_READ = ["00a4040407a0000000871002", "00a40004026f07", "00b0000009"];
export const FULL_READ = [...ICCID_READ, ...EID_READ, ...IMSI_READ];

/** What an LPA sends to enable a profile, or with the tag bf32 to disable it. */
export const enableProfile = (iccid, tag = "bf31") => [
  "00a4040c10a0000005591010ffffffff8900000100",
  `80e2910014${tag}11a00c5a0a${encodeIccid(iccid).toHex()}810100`,
  "00c0000006",
];
