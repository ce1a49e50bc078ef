import type { Command } from "./options/options.ts";

/** A subcommand, whose code is loaded only when it is called. */
export interface CommandEntry {
  summary: string;
  /** The Osmocom program that the executable becomes when started under this name. */
  program?: string;
  load(): Promise<{ command: Command }>;
}

export const COMMANDS: Record<string, CommandEntry> = {
  "client-st2": {
    summary: "Connect a modem on a card-emulation board to a remote SIM",
    program: "osmo-remsim-client-st2",
    load: () => import("./commands/client_st2.ts"),
  },
  "client-shell": {
    summary: "Send typed commands to a remote SIM",
    program: "osmo-remsim-client-shell",
    load: () => import("./commands/client_shell.ts"),
  },
  "run": {
    summary: "Serve many modems from one configuration file",
    load: () => import("./commands/run.ts"),
  },
  "list": {
    summary: "Show the attached boards and their slots",
    load: () => import("./commands/list.ts"),
  },
  "status": {
    summary: "Show the slots of the running clients",
    load: () => import("./commands/status.ts"),
  },
  "explain": {
    summary: "Tell how far a modem got with its card",
    load: () => import("./commands/explain.ts"),
  },
  "slot": {
    summary: "Reset a modem, or hold it on its own SIM",
    load: () => import("./commands/slot.ts"),
  },
  "client-ifd": {
    summary: "Serve a remote SIM to pcscd's reader driver, which starts this",
    load: () => import("./commands/client_ifd.ts"),
  },
  "pcsc": {
    summary: "List PC/SC readers, or send typed commands to the card in one",
    load: () => import("./commands/pcsc.ts"),
  },
  "server": {
    summary: "Hold the slot maps for clients and banks",
    program: "osmo-remsim-server",
    load: () => import("./commands/server.ts"),
  },
  "bankd": {
    summary: "Serve the cards in PC/SC readers, or software cards",
    program: "osmo-remsim-bankd",
    load: () => import("./commands/bankd.ts"),
  },
  "map": {
    summary: "List, add, remove, export and import a server's maps",
    load: () => import("./commands/map.ts"),
  },
  "cards": {
    summary: "Show which card is in which slot, and who has it",
    load: () => import("./commands/cards.ts"),
  },
  "peers": {
    summary: "Show the banks and clients that are connected to a server",
    load: () => import("./commands/peers.ts"),
  },
  "problems": {
    summary: "Show what keeps modems from their cards, and what to do",
    load: () => import("./commands/problems.ts"),
  },
  "history": {
    summary: "Show past maps, problems and changes of cards",
    load: () => import("./commands/history.ts"),
  },
  "forget": {
    summary: "Make a server forget a peer, a card's labels or a wrong PIN",
    load: () => import("./commands/forget.ts"),
  },
  "allow-pin": {
    summary: "Let one client spend the last try of a card's PIN",
    load: () => import("./commands/allow_pin.ts"),
  },
  "label": {
    summary: "Show and set the labels of cards",
    load: () => import("./commands/label.ts"),
  },
  "borrow": {
    summary: "Lend a modem a matching card for as long as a command runs",
    load: () => import("./commands/borrow.ts"),
  },
  "keys": {
    summary: "Make and revoke the identities for encrypted links",
    load: () => import("./commands/keys.ts"),
  },
  "demo": {
    summary: "Try it all without hardware, on a software SIM",
    load: () => import("./commands/demo.ts"),
  },
};
