// Random RSPRO messages, written from the protocol's description rather than from our schema.

import fc from "fast-check";

const record = (fields, optional = {}) =>
  fc.record({ ...fields, ...optional }, {
    requiredKeys: Object.keys(fields),
    noNullPrototype: true,
  });
const bytes = (minLength, maxLength) => fc.uint8Array({ minLength, maxLength, size: "max" });
const text = (maxLength) =>
  fc.string({ unit: fc.constantFrom(..."abcXYZ019-._/"), minLength: 1, maxLength, size: "max" });
const choice = (bodies) =>
  fc.oneof(...Object.entries(bodies).map(([kind, body]) => body.map((body) => ({ kind, body }))));

const id = fc.nat(1023);
const flag = fc.boolean();
const label = text(32);
const clientSlot = record({ clientId: id, slotNr: id });
const bankSlot = record({ bankId: id, slotNr: id });
const type = fc.constantFrom("remsimClient", "remsimServer", "remsimBankd");
const identity = record({ type, name: label, software: label, swVersion: label }, {
  hwManufacturer: label,
  hwModel: label,
  hwSerialNr: label,
  hwVersion: label,
  fwVersion: label,
});
const result = fc.constantFrom(
  ...["ok", "illegalClientId", "illegalBankId", "illegalSlotId", "unsupportedProtocolVersion"],
  ...["unknownSlotmap", "identityInUse", "cardNotPresent", "cardUnresponsive"],
  "cardTransmissionError",
);
const flags = record({
  tpduHeaderPresent: flag,
  finalPart: flag,
  procByteContinueTx: flag,
  procByteContinueRx: flag,
});
const slotPhysStatus = record({ resetActive: flag }, {
  vccPresent: flag,
  clkActive: flag,
  cardPresent: flag,
});
const up = { fromClientSlot: clientSlot, toBankSlot: bankSlot };
const down = { fromBankSlot: bankSlot, toClientSlot: clientSlot };
const ip = choice({ ipv4: bytes(4, 4), ipv6: bytes(16, 16) });
const endpoint = record({ ip, port: fc.nat(65535) });
const count = fc.nat(2 ** 31 - 1);
const token = bytes(16, 16);
const iccid = text(20);
const mapping = record({ client: clientSlot, bank: bankSlot }, { iccid, leased: flag });
const resume = record({ token, received: count, attempt: count });
const request = record({ holdMs: count }, { resume });
const grant = record({ holdMs: count, token }, { received: count });
const welcome = record({ identity, result }, {
  additions: record({}, { rideOut: grant, level: count }),
});
const imsi = text(15);
const problem = record({ code: label, text: bytes(1, 1500), ageSeconds: count }, {
  slotNr: id,
  causedBy: clientSlot,
});

export const BODIES = {
  connectBankReq: record({ identity, bankId: id, numberOfSlots: id }, {
    additions: record({}, { advertise: endpoint }),
  }),
  connectBankRes: welcome,
  connectClientReq: record({ identity }, {
    clientSlot,
    additions: record({}, { rideOut: request }),
  }),
  connectClientRes: welcome,
  createMappingReq: mapping,
  createMappingRes: record({ result }),
  removeMappingReq: mapping,
  removeMappingRes: record({ result }),
  configClientIdReq: record({ clientSlot }),
  configClientIdRes: record({ result }),
  configClientBankReq: record({ bankSlot, bankd: endpoint }),
  configClientBankRes: record({ result }),
  setAtrReq: record({ slot: clientSlot, atr: bytes(1, 55) }),
  setAtrRes: record({ result }),
  tpduModemToCard: record({ ...up, flags, data: bytes(0, 300) }, { maxFollowUps: fc.nat(64) }),
  tpduCardToModem: record({ ...down, flags, data: bytes(0, 300) }, { followUp: bytes(5, 5) }),
  clientSlotStatusInd: record({ ...up, slotPhysStatus }),
  bankSlotStatusInd: record({ ...down, slotPhysStatus }),
  errorInd: record({
    sender: type,
    severity: fc.constantFrom("minor", "major", "fatal"),
    code: fc.constantFrom(
      "unknownClientConnected",
      "unexpectedDisconnect",
      "unexpectedProtocolVersion",
    ),
  }, { bankSlot, clientSlot, errorString: text(255) }),
  resetStateReq: record({}),
  resetStateRes: record({ result }),
  revokedInd: record({ serials: fc.array(bytes(1, 32)), last: flag }, {
    authorities: fc.array(bytes(1, 32)),
  }),
  cardInd: record({ slotNr: id, inUse: flag }, {
    reader: bytes(1, 255),
    present: flag,
    atr: bytes(1, 55),
    iccid,
    eid: text(32),
    imsi,
    user: clientSlot,
    servedAs: iccid,
    commands: count,
    authenticatedSecondsAgo: count,
    authenticated: flag,
  }),
  cardsCompleteInd: record({}),
  keepMappingsInd: record({ mappings: fc.array(mapping) }),
  receivedInd: record({ received: count }),
  sessionEndInd: record({}),
  heldMappingsInd: record({ mappings: fc.array(mapping) }),
  problemsInd: record({ problems: fc.array(problem, { maxLength: 3 }), last: flag }),
  clientInfoInd: record({ hasBoard: flag }, { name: bytes(1, 255) }),
  cardIdentityInd: record({}, { iccid, imsi }),
  cardWantedInd: record({ wanted: flag }),
  forgetPinInd: record({ slotNr: id }),
  allowPinReq: record({ slotNr: id, client: clientSlot }, { iccid }),
  allowPinRes: record({}, { refusal: text(255) }),
};

export const pdus = record({ version: fc.nat(32), tag: fc.nat(2 ** 31 - 1), msg: choice(BODIES) });
