// The RSPRO messages, as in asn1/RSPRO.asn, which says what each field means.

import { DecodeError, readElement, Writer } from "./ber.ts";
import {
  boolean,
  choice,
  enumerated,
  integer,
  octets,
  sequence,
  sequenceOf,
  text,
  type Value,
} from "./schema.ts";

export const PROTOCOL_VERSION = 2;
/** The highest client id, bank id and slot number. */
export const MAX_ID = 1023;
/** The longest text in an identity. */
export const MAX_LABEL = 32;
export const DEFAULT_SERVER_PORT = 9998;
export const DEFAULT_BANKD_PORT = 9999;
export const MAX_SERIALS_PER_MESSAGE = 1000;
/** RFC 5280 allows 20; some authorities use a few more. */
export const MAX_SERIAL_BYTES = 32;
export const MAX_PROBLEMS_PER_MESSAGE = 32;
/** The most commands that a bankd runs by itself behind one of a client's. */
export const MAX_FOLLOW_UPS = 64;
/** Our own fields and messages are tagged from here on, far from any that Osmocom may add. */
const FIRST_ADDED_TAG = 700;

const id = integer(MAX_ID);
const label = text(MAX_LABEL);
const clientSlot = sequence({ clientId: id, slotNr: id });
const bankSlot = sequence({ bankId: id, slotNr: id });
const component = enumerated({ remsimClient: 0, remsimServer: 1, remsimBankd: 2 });
const identity = sequence(
  { type: component, name: label, software: label.tagged(0), swVersion: label.tagged(1) },
  {
    hwManufacturer: label.tagged(2),
    hwModel: label.tagged(3),
    hwSerialNr: label.tagged(4),
    hwVersion: label.tagged(5),
    fwVersion: label.tagged(6),
  },
);
const result = enumerated({
  ok: 0,
  illegalClientId: 1,
  illegalBankId: 2,
  illegalSlotId: 3,
  unsupportedProtocolVersion: 4,
  unknownSlotmap: 5,
  identityInUse: 6,
  cardNotPresent: 100,
  cardUnresponsive: 101,
  cardTransmissionError: 102,
});
const ip = choice({ ipv4: octets(4, 4), ipv6: octets(16, 16) });
const flags = sequence({
  tpduHeaderPresent: boolean,
  finalPart: boolean,
  procByteContinueTx: boolean,
  procByteContinueRx: boolean,
});
const slotPhysStatus = sequence({ resetActive: boolean.tagged(0) }, {
  vccPresent: boolean.tagged(1),
  clkActive: boolean.tagged(2),
  cardPresent: boolean.tagged(3),
});
const data = octets(0, 0xffff);
const endpoint = sequence({ ip, port: integer(0xffff) });
const iccid = text(20);
const count = integer(2 ** 31 - 1);
const token = octets(16, 16);
const bankAdditions = sequence({}, { advertise: endpoint.tagged(0) }).tagged(FIRST_ADDED_TAG);
const rideOutRequest = sequence({ holdMs: count }, {
  resume: sequence({ token, received: count, attempt: count }).tagged(0),
});
const rideOutGrant = sequence({ holdMs: count, token }, { received: count.tagged(0) });
const clientAdditions = sequence({}, { rideOut: rideOutRequest.tagged(0) }).tagged(FIRST_ADDED_TAG);
const welcome = sequence({ identity, result }, {
  additions: sequence({}, { rideOut: rideOutGrant.tagged(0), level: count.tagged(1) })
    .tagged(FIRST_ADDED_TAG),
});
const outcome = sequence({ result });
const mapping = sequence({ client: clientSlot, bank: bankSlot }, {
  iccid: iccid.tagged(FIRST_ADDED_TAG),
  leased: boolean.tagged(FIRST_ADDED_TAG + 1),
});
const imsi = text(15);
const problem = sequence({ code: label, text: octets(1, 1500), ageSeconds: count }, {
  slotNr: id.tagged(0),
  causedBy: clientSlot.tagged(1),
});
const toBank = { fromClientSlot: clientSlot, toBankSlot: bankSlot };
const toClient = { fromBankSlot: bankSlot, toClientSlot: clientSlot };

// In both tables the order gives the tags.
const STANDARD_MESSAGES = {
  connectBankReq: sequence({ identity, bankId: id, numberOfSlots: id }, {
    additions: bankAdditions,
  }),
  connectBankRes: welcome,
  connectClientReq: sequence({ identity }, { clientSlot, additions: clientAdditions }),
  connectClientRes: welcome,
  createMappingReq: mapping,
  createMappingRes: outcome,
  removeMappingReq: mapping,
  removeMappingRes: outcome,
  configClientIdReq: sequence({ clientSlot }),
  configClientIdRes: outcome,
  setAtrReq: sequence({ slot: clientSlot, atr: octets(1, 55) }),
  setAtrRes: outcome,
  tpduModemToCard: sequence({ ...toBank, flags, data }, {
    maxFollowUps: integer(MAX_FOLLOW_UPS).tagged(FIRST_ADDED_TAG),
  }),
  tpduCardToModem: sequence({ ...toClient, flags, data }, {
    followUp: octets(5, 5).tagged(FIRST_ADDED_TAG),
  }),
  clientSlotStatusInd: sequence({ ...toBank, slotPhysStatus }),
  bankSlotStatusInd: sequence({ ...toClient, slotPhysStatus }),
  errorInd: sequence({
    sender: component,
    severity: enumerated({ minor: 1, major: 2, fatal: 3 }),
    code: enumerated({
      unknownClientConnected: 1,
      unexpectedDisconnect: 2,
      unexpectedProtocolVersion: 3,
    }),
  }, {
    bankSlot: bankSlot.tagged(0),
    clientSlot: clientSlot.tagged(1),
    errorString: text(255).tagged(2),
  }),
  configClientBankReq: sequence({ bankSlot, bankd: endpoint }),
  configClientBankRes: outcome,
  resetStateReq: sequence({}),
  resetStateRes: outcome,
};
const serials = sequenceOf(octets(1, MAX_SERIAL_BYTES), MAX_SERIALS_PER_MESSAGE);
/** These go only to a peer whose greeting had `additions`. */
const ADDED_MESSAGES = {
  revokedInd: sequence({ serials, last: boolean }, { authorities: serials.tagged(0) }),
  cardInd: sequence({ slotNr: id, inUse: boolean }, {
    reader: octets(1, 255).tagged(0),
    present: boolean.tagged(1),
    atr: octets(1, 55).tagged(2),
    iccid: iccid.tagged(3),
    eid: text(32).tagged(4),
    imsi: imsi.tagged(5),
    user: clientSlot.tagged(6),
    servedAs: iccid.tagged(7),
    commands: count.tagged(8),
    authenticatedSecondsAgo: count.tagged(9),
    authenticated: boolean.tagged(10),
  }),
  cardsCompleteInd: sequence({}),
  keepMappingsInd: sequence({ mappings: sequenceOf(mapping, MAX_ID + 1) }),
  receivedInd: sequence({ received: count }),
  sessionEndInd: sequence({}),
  heldMappingsInd: sequence({ mappings: sequenceOf(mapping, MAX_ID + 1) }),
  // These need level 2; see additions.ts.
  problemsInd: sequence({ problems: sequenceOf(problem, MAX_PROBLEMS_PER_MESSAGE), last: boolean }),
  clientInfoInd: sequence({ hasBoard: boolean }, { name: octets(1, 255).tagged(0) }),
  cardIdentityInd: sequence({}, { iccid: iccid.tagged(0), imsi: imsi.tagged(1) }),
  cardWantedInd: sequence({ wanted: boolean }),
  forgetPinInd: sequence({ slotNr: id }),
  allowPinReq: sequence({ slotNr: id, client: clientSlot }, { iccid: iccid.tagged(0) }),
  allowPinRes: sequence({}, { refusal: text(255).tagged(0) }),
};
const standardCount = Object.keys(STANDARD_MESSAGES).length;
const message = choice(
  { ...STANDARD_MESSAGES, ...ADDED_MESSAGES },
  (index) => index < standardCount ? index : FIRST_ADDED_TAG + index - standardCount,
);

const pdu = sequence({
  version: integer(32).tagged(0),
  tag: integer(2 ** 31 - 1).tagged(1),
  msg: message.tagged(2),
});

export type Pdu = Value<typeof pdu>;
export type Message = Value<typeof message>;
/** The fields of one kind of message. */
export type Body<Kind extends Message["kind"]> = Extract<Message, { kind: Kind }>["body"];
export type ClientSlot = Value<typeof clientSlot>;
export type BankSlot = Value<typeof bankSlot>;
export type Identity = Value<typeof identity>;
export type Result = Value<typeof result>;
export type IpAddress = Value<typeof ip>;
export type ClientAdditions = Value<typeof clientAdditions>;
export type RideOutRequest = Value<typeof rideOutRequest>;
export type RideOutGrant = Value<typeof rideOutGrant>;
/** The state of a card's contacts. */
export type Lines = Value<typeof slotPhysStatus>;

/** What every TPDU carries: peers send whole commands and ignore the flags. */
export const NO_FLAGS: Value<typeof flags> = {
  tpduHeaderPresent: false,
  finalPart: false,
  procByteContinueTx: false,
  procByteContinueRx: false,
};

// Encoding never yields, so all links can share one scratch buffer.
const scratch = new Writer(0xffff);

/** The DER of a PDU, behind `headroom` bytes left for a frame header. */
export function encodePdu(value: Pdu, headroom = 0): Uint8Array {
  scratch.clear();
  pdu.write(scratch, value);
  return scratch.copy(headroom);
}

/** Reads the BER of one PDU, sharing no memory with `bytes`. Throws DecodeError. */
export function decodePdu(bytes: Uint8Array, start = 0, end = bytes.length): Pdu {
  const element = readElement(bytes, start, end, 1);
  if (!pdu.matches(element)) throw new DecodeError("it is not a SEQUENCE");
  if (element.next !== end) throw new DecodeError(`${end - element.next} bytes follow it`);
  return pdu.read(bytes, element);
}
