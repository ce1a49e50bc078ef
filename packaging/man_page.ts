// Prints the man page, from the option tables.

import { optionEntries } from "../src/cli/options/help.ts";
import { VERSION } from "../src/version.ts";
import { loadCommands, type LoadedCommand } from "./commands.ts";

type Entry = [term: string, text: string];

const ENVIRONMENT: Entry[] = [
  [
    "OSMO_REMSIM_CACHE",
    "A directory with mode 700 for compiled code, and for the self-unpacking executable to unpack into.",
  ],
  [
    "NOTIFY_SOCKET, WATCHDOG_USEC",
    "Set by systemd. The services report when they are ready, and feed its watchdog.",
  ],
  ["OSMO_REMSIM_IFD_OPTIONS", "Options for client-ifd, when pcscd's reader driver starts it."],
];
const FILES: Entry[] = [
  ["/etc/osmo-remsim/osmo-remsim.toml", "The slots of osmo-remsim.service."],
  [
    "/etc/osmo-remsim/server.env, /etc/default/osmo-remsim-server",
    "SERVER_OPTS, for osmo-remsim-server.service. The second wins.",
  ],
  [
    "/etc/osmo-remsim/bankd.env, /etc/default/osmo-remsim-bankd",
    "BANKD_OPTS, for osmo-remsim-bankd.service. The second wins.",
  ],
  ["/etc/osmo-remsim/bankd_pcsc_slots.csv", "Which reader is which slot of the bank."],
  ["/etc/osmo-remsim/client-ID.pem", "The identity of the pcscd readers with this client id."],
  ["/var/lib/osmo-remsim-server/maps.json", "The slot maps of osmo-remsim-server.service."],
  ["/etc/default/osmo-remsim-client", "GLOBAL_CLIENT_OPTS, for every osmo-remsim-client@.service."],
  ["/etc/default/osmo-remsim-client-N", "REMSIM_I, REMSIM_H, REMSIM_c and REMSIM_n of instance N."],
  ["/etc/reader.conf.d/osmo-remsim-client", "Remote SIMs as readers of pcscd."],
  ["/run/osmo-remsim/status/status.sock", "The status socket of osmo-remsim.service."],
];
const SIGNALS: Entry[] = [
  ["SIGTERM, SIGINT", "End in an orderly way."],
  ["SIGHUP", "Read the configuration of run, the slots file of bankd, and identities again."],
  ["SIGUSR1", "Log the present state."],
];
const EXIT_STATUS: Entry[] = [
  ["0", "Success."],
  ["1", "A failure while running."],
  ["2", "A bad option, value or configuration."],
];

/** Plain text as roff, in which hyphens and quotes stay as typed. */
function roff(text: string): string {
  return text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replaceAll("'", "\\(aq")
    .replaceAll('"', "\\(dq").replace(/^\./gm, "\\&.").replaceAll("\n\n", "\n.PP\n");
}

function list(entries: Entry[]): string[] {
  return entries.map(([term, text]) => `.TP\n\\fB${roff(term)}\\fR\n${roff(text)}`);
}

function section({ name, program, command }: LoadedCommand): string[] {
  const usage = (words: string): string =>
    `\\fB${roff(words)}\\fR [OPTION]... ${roff(command.operands ?? "")}`.trimEnd();
  return [
    `.SH ${roff(name.toUpperCase())}`,
    [`osmo-remsim ${name}`, ...program ? [program] : []].map(usage).join("\n.br\n"),
    ".PP",
    roff(command.description),
    ...list(optionEntries(command).map(({ flags, text }) => [flags, text])),
  ];
}

const commands = await loadCommands();
const programs = ["osmo-remsim", ...commands.flatMap(({ program }) => program ?? [])];
console.log([
  `.TH OSMO\\-REMSIM 1 "" "osmo\\-remsim ${VERSION}" "User Commands"`,
  ".nh\n.ad l",
  ".SH NAME",
  `${roff(programs.join(", "))} \\- remote SIM client, server and bank daemon`,
  ".SH SYNOPSIS",
  "\\fBosmo\\-remsim\\fR COMMAND [OPTION]...",
  ".SH DESCRIPTION",
  roff(
    "Connects modems and PC/SC applications to SIM cards in a remote bank. Started under one of " +
      "Osmocom's program names, it is that program. " +
      "Links are encrypted only with --identity; without it, use them inside a VPN.",
  ),
  ".SH COMMANDS",
  ...list(commands.map(({ name, summary }) => [name, summary])),
  ...commands.flatMap(section),
  ".SH SIGNALS",
  ...list(SIGNALS),
  ".SH EXIT STATUS",
  ...list(EXIT_STATUS),
  ".SH ENVIRONMENT",
  ...list(ENVIRONMENT),
  ".SH FILES",
  ...list(FILES),
  ".SH SEE ALSO",
  roff("pcscd(8), reader.conf(5), and the manual in share/doc/osmo-remsim under the prefix."),
].join("\n"));
