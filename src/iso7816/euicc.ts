// What a terminal needs to talk to an eUICC's ISD-R: GSMA SGP.22, clauses 2.2.3 and 5.7.

/** The identifier of the ISD-R, the application that manages the profiles. */
export const ISD_R_AID: Uint8Array = Uint8Array.fromHex("a0000005591010ffffffff8900000100");

/** The instruction that carries each ES10 request. */
export const INS_STORE_DATA = 0xe2;

/** The tags, in hex, that an ES10 request and its response both start with. */
export const ES10 = {
  profilesInfo: "bf2d",
  enableProfile: "bf31",
  disableProfile: "bf32",
  memoryReset: "bf34",
  getEid: "bf3e",
} as const;
