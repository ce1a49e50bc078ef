import type { Log } from "../log/log.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { isRevoked, NONE_REVOKED } from "../net/revocation.ts";
import { watchExpiry } from "../net/tls/certificate_problems.ts";
import { bankName, SERVER_NAME } from "../net/tls/names.ts";
import type { Credential, Transport } from "../net/transport.ts";
import type { ProblemScope } from "../problems/problem_set.ts";
import { offersLevel2, packClientIdentity } from "../rspro/additions.ts";
import type { Welcome } from "../rspro/attempt.ts";
import { ownIdentity } from "../rspro/identity.ts";
import type { Received } from "../rspro/link.ts";
import type { ClientAdditions, ClientSlot } from "../rspro/messages.ts";
import { RevokedReader } from "../rspro/revoked.ts";
import { type LinkState, Uplink, type UplinkOptions } from "../rspro/uplink.ts";
import { BankReachability } from "./bank_reachability.ts";
import { ResumableUplink, type ResumableUplinkOptions } from "./ride_out/resumable_uplink.ts";
import { ServerReports, type ServerReportsOptions } from "./server_reports.ts";
import type { Mapping, Peer } from "./session_types.ts";

export interface SlotLinksOptions extends Omit<ServerReportsOptions, "send"> {
  /** Where the links raise their problems. */
  scope: ProblemScope;
  transport: Transport;
  log: Log;
  /** Off if 0 or missing. */
  rideOutMs: number | undefined;
  /** The slot's present id, which a server may change. */
  clientSlot(): ClientSlot;
  onState(peer: Peer, state: LinkState): void;
  onReceive(peer: Peer, batch: Received[]): void;
  /** While this holds, a late PONG of the bankd is excused. */
  isBankdBusy(): boolean;
}

/** A slot's links to its server and to its bankd, with the problems that they can have. */
export class SlotLinks {
  readonly server: Uplink;
  readonly bankd: Uplink | ResumableUplink;
  /** Whether the bankd's latest welcome has offered follow-ups. */
  bankdFollowsUp = false;
  readonly #options: SlotLinksOptions;
  readonly #reports: ServerReports;
  readonly #reachability: BankReachability;
  #watchingExpiry: Disposable | undefined;
  /** The banks' revoked certificates, as the server has last told them. */
  #revoked = NONE_REVOKED;
  #revokedReader = new RevokedReader();

  constructor(options: SlotLinksOptions) {
    this.#options = options;
    this.#reports = new ServerReports({ ...options, send: (message) => this.server.send(message) });
    this.#reachability = new BankReachability(options.scope);
    this.server = new Uplink({
      ...this.#linkOptions("server", (state) => this.#reports.onState(state)),
      onWelcome: (welcome) => {
        this.#revokedReader = new RevokedReader();
        this.#reports.onWelcome(welcome);
      },
      onReceive: (batch) =>
        options.onReceive("server", batch.filter((each) => !this.#takeRevoked(each))),
    });
    const toBankd = {
      ...this.#linkOptions(
        "bankd",
        (state) => this.#reachability.onState(state, this.bankd.failure, options.clock.now()),
      ),
      onWelcome: (welcome: Welcome) => this.bankdFollowsUp = offersLevel2(welcome),
      isBusy: options.isBankdBusy,
      isRevoked: (credential: Credential) => isRevoked(credential, this.#revoked),
    };
    const { rideOutMs } = options;
    this.bankd = rideOutMs ? new ResumableUplink(rideOutMs, toBankd) : new Uplink(toBankd);
  }

  connect(server: Address): void {
    const { transport, scope, clock } = this.#options;
    this.#watchingExpiry = watchExpiry(transport, scope, clock);
    this.server.connect(server, SERVER_NAME);
  }

  /** Leaves the bankd, for that of this mapping if there is one. */
  dialBankd(mapping: Mapping | undefined): void {
    this.#reachability.onMapping(mapping && formatAddress(mapping.bankd));
    if (mapping) this.bankd.connect(mapping.bankd, bankName(mapping.bankSlot.bankId));
    else this.bankd.disconnect();
  }

  /** Resolves when what was sent before has left. */
  async disconnect(): Promise<void> {
    this.#watchingExpiry?.[Symbol.dispose]();
    await Promise.all([this.server.disconnect(), this.bankd.disconnect()]);
  }

  /** Whether this was a part of the list of revoked certificates, which only the links need. */
  #takeRevoked(received: Received): boolean {
    if (!("msg" in received) || received.msg.kind !== "revokedInd") return false;
    this.#revoked = this.#revokedReader.push(received.msg.body) ?? this.#revoked;
    this.bankd.checkRevoked();
    return true;
  }

  #linkOptions(
    peer: Peer,
    watchState: (state: LinkState) => void,
  ): UplinkOptions & ResumableUplinkOptions {
    const { transport, clock, log, scope, clientSlot, onState, onReceive } = this.#options;
    const identity = packClientIdentity(ownIdentity("remsimClient"));
    return {
      peer,
      transport,
      clock,
      log,
      problems: scope,
      hello: (additions?: ClientAdditions) => ({
        kind: "connectClientReq",
        body: { identity, clientSlot: clientSlot(), additions },
      }),
      onState(state): void {
        watchState(state);
        onState(peer, state);
      },
      onReceive: (batch) => onReceive(peer, batch),
    };
  }
}
