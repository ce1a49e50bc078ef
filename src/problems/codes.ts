// Every problem that the programs can have: its code, and the text that gives its cause and remedy.
// Programs rely on the codes, so a released one never changes. The texts are for people.

type None = Record<never, never>;

/** A `reason` is a clause without a final full stop, as in a log line. */
interface Reason {
  reason: string;
}

interface PinDetails {
  /** Such as `PIN1` or `PUK1`. */
  pin: string;
  /** The client slot that sent it, such as `C23:0`. */
  client: string;
  /** The bank slot, such as `B1:0`. */
  slot: string;
}

/** For each code, a function that makes the text from the details. */
export const PROBLEM_TEXTS = {
  // Of a client slot.
  noBoard: ({ reason }: Reason) =>
    `The slot has no board: ${reason}. Check it with "osmo-remsim list" on the client's host.`,
  bankUnreachable: (
    { address, reason, needsAdvertise }: Reason & { address: string; needsAdvertise: boolean },
  ) =>
    `The client cannot use the bankd at ${address}: ${reason}.` +
    (needsAdvertise
      ? " If clients reach the bankd under another address, give it that with --advertise."
      // A refusal's reason ends in advice of its own.
      : reason.includes("; ")
      ? ""
      : " Check the bankd, and the network between them."),
  modemSilent: (_: None) =>
    "The modem has sent its card nothing since the card was inserted. " +
    "Check that the modem is on, its cable, and the event script.",
  outOfStep: ({ reason }: Reason) =>
    `The board may give answers to the wrong commands: ${reason}. ` +
    "Restart the modem, or cut the board's power.",
  authFailed: ({ reason }: Reason) =>
    `The card refused the last three AUTHENTICATEs: ${reason}. ` +
    "Check the key that the network has for this IMSI.",
  resetLoop: (_: None) =>
    "The modem has reset the card ten times in a minute, and never read the IMSI. " +
    `"osmo-remsim explain" on the client's host shows how far it gets.`,
  heldLocal: ({ slot }: { slot: string }) =>
    "The modem is held on its own SIM. " +
    `"osmo-remsim slot remote ${slot}" on the client's host ends that.`,
  captureFailed: ({ path, reason }: Reason & { path: string }) =>
    `The capture ${path} has stopped: ${reason}. Mend that, and send SIGHUP to reopen it.`,
  noSuchSlot: ({ slot, slotCount }: { slot: string; slotCount: number }) =>
    `Its map names ${slot}, but that bank has ${slotCount} slots, counted from 0. Correct the map.`,
  cardAbsent: ({ iccid, reason, isMapped }: Reason & { iccid: string; isMapped: boolean }) =>
    isMapped
      ? `Its map waits for the card ${iccid}: ${reason}. Mend that, or change the map.`
      : `The card ${iccid} has labels, but ${reason}. ` +
        `Put it in, or run "osmo-remsim forget ${iccid}".`,
  iccidChanged: ({ mapped, present }: { mapped: string; present: string }) =>
    `Its map names the card ${mapped}, which now shows the ICCID ${present}. ` +
    "Enable the old profile again, or change the map.",

  // Of any peer.
  offline: ({ where, isRemembered }: { where: string; isRemembered: boolean }) =>
    `${where} is not connected to the server. Check its host and its network, or ` +
    (isRemembered
      ? `run "osmo-remsim forget ${where}" if it is gone for good.`
      : "remove its map."),
  duplicateId: ({ address }: { address: string }) =>
    `A second peer, at ${address}, keeps claiming this id. Give each an id of its own.`,
  certRefused: ({ name, address, reason }: Reason & { name: string; address: string }) =>
    `Refused the certificate of ${name} at ${address}: ${reason}. ` +
    `Give that peer a valid identity from "osmo-remsim keys".`,
  certExpiring: ({ isAuthority, endsAt }: { isAuthority: boolean; endsAt: string }) =>
    isAuthority
      ? `The certificate of its authority is valid only until ${endsAt}. ` +
        "Make a new authority, and new identities from it."
      : `Its certificate is valid only until ${endsAt}. ` +
        `Run "osmo-remsim keys renew", install the new identity and send SIGHUP.`,

  // Of the server.
  stateFile: ({ reason, remedy }: Reason & { remedy: string }) => `${reason}. ${remedy}.`,
  revokedFile: ({ reason, remedy }: Reason & { remedy: string }) =>
    `New revocations have no effect. ${reason}. ${remedy}.`,
  database: ({ path, reason }: Reason & { path: string }) =>
    `Cannot use the database ${path}: ${reason}. Maps still work. ` +
    "Mend it, or move it away; to restore it, stop the server first.",

  // Of a bank or one of its slots.
  noPcscd: ({ reason }: Reason) =>
    `pcscd does not answer: ${reason}. Start it on the bank's host, and check that the bankd may use it.`,
  noReader: ({ pattern, isAtLimit }: { pattern: string; isAtLimit: boolean }) =>
    `No reader matches "${pattern}". ` +
    (isAtLimit
      ? "This pcscd has reached its limit of 16 readers; pcsc-lite 2.5 has none."
      : `Plug it in, or compare the slots file with "osmo-remsim bankd --list-readers".`),
  noCard: ({ client }: { client: string }) =>
    `The slot is mapped to ${client}, but is empty. Put a card in, or change the map.`,
  unusableCard: ({ reason }: Reason) =>
    `The card cannot be used: ${reason}. Check the card and its reader.`,
  cardBusy: (_: None) =>
    "Another program on the bank's host holds the card, so its ICCID cannot be checked. " +
    "End that program.",
  duplicateCard: ({ iccid, others }: { iccid: string; others: string }) =>
    `The card has the ICCID ${iccid}, and so has the one in ${others}. ` +
    "Take one out, or map them by slot.",
  wrongPin: ({ pin, client, slot, triesLeft }: PinDetails & { triesLeft: number | undefined }) =>
    `The card refused the ${pin} that ${client} sent` +
    (triesLeft === undefined ? "" : `; ${triesLeft} ${triesLeft === 1 ? "try" : "tries"} left`) +
    `. Correct it there, and then run "osmo-remsim forget ${slot}".`,
  pinBlocked: ({ pin, client, slot }: PinDetails) =>
    `The card has blocked the ${pin} that ${client} sent; 0 tries left. ` +
    `Unblock it or replace the card; "osmo-remsim forget ${slot}" clears this notice.`,
  pinHeldBack: ({ pin, client, slot, triesLeft }: PinDetails & { triesLeft: number | undefined }) =>
    `The PIN guard kept the ${pin} that ${client} sent from the card, ` +
    (triesLeft === undefined ? "which does not tell its tries" : "which has 1 try left") +
    `. If it is right, run "osmo-remsim allow-pin ${slot} ${client}" and send it again.`,
} as const satisfies Record<string, (details: never) => string>;

/** A code that this release can raise. A newer peer may report others. */
export type ProblemCode = keyof typeof PROBLEM_TEXTS;

/** What the text of a code is made from. */
export type ProblemDetails<Code extends ProblemCode> = Parameters<typeof PROBLEM_TEXTS[Code]>[0];

/** The text of a problem. */
export function problemText<Code extends ProblemCode>(
  code: Code,
  details: ProblemDetails<Code>,
): string {
  return (PROBLEM_TEXTS[code] as (details: ProblemDetails<Code>) => string)(details);
}
