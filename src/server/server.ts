// Joins the server's parts: the site that holds its state, the database, and the listener for peers.

import type { Changes, ChangesResult, MapRow } from "../api/types.ts";
import { getLog } from "../log/log.ts";
import type { Address } from "../net/address.ts";
import type { RevocationLists } from "../net/revocation.ts";
import { tcp } from "../net/tcp.ts";
import { watchExpiry } from "../net/tls/certificate_problems.ts";
import type { Transport } from "../net/transport.ts";
import { ProblemSet } from "../problems/problem_set.ts";
import { ownIdentity } from "../rspro/identity.ts";
import { Listener } from "../rspro/listener.ts";
import { DEFAULT_BANKD_PORT } from "../rspro/messages.ts";
import type { CardMap } from "../rspro/slot_map.ts";
import { type Clock, systemClock, within } from "../time/clock.ts";
import { Database } from "./database/database.ts";
import { addMap, applyChanges, removeAllMaps, removeMaps } from "./maps/changes.ts";
import type { Entry } from "./maps/map_table.ts";
import { Greeter } from "./peers/greeter.ts";
import { PeerLinks } from "./peers/peer_links.ts";
import { SERVER } from "./place.ts";
import { Site } from "./site.ts";
import type { StateFile } from "./state/state_file.ts";

export interface ServerOptions {
  /** Where clients and bankds connect. Port 0 picks a free one. */
  address: Address;
  /** The port that clients are told to reach their bankd on. */
  bankdPort?: number;
  /** The database is beside it. Without one, everything is in memory. */
  stateFile?: StateFile;
  /** Plain TCP by default. */
  transport?: Transport;
  clock?: Clock;
  identifyTimeoutMs?: number;
}

/** Who asked for a change. */
interface Origin {
  /** The address, for the history. */
  by?: string;
}

/** The RSPRO server: it tells bankds and clients of their maps. It listens once made. */
export class Server extends Site {
  readonly startedAt: Date = new Date();
  /** Whether it has an identity, and so can have encrypted links. */
  readonly encrypts: boolean;
  /** May be set later, for a bankd that picks its port after this server has started. */
  bankdPort: number;
  readonly #links = new PeerLinks(this);
  readonly #greeter = new Greeter(this, this.#links, ownIdentity("remsimServer"));
  readonly #database: Database;
  readonly #expiry: Disposable;
  readonly #listener: Listener | undefined;

  constructor({ bankdPort, stateFile, ...listening }: ServerOptions) {
    const { clock = systemClock, transport = tcp } = listening;
    const problems = new ProblemSet(clock, getLog("DMAIN")), ownProblems = problems.at(SERVER);
    const store = new Database({ beside: stateFile, problems: ownProblems, clock });
    super({
      stateFile,
      store,
      problems,
      clock,
      bankdPort: () => this.bankdPort,
      newLeaseId: () => crypto.randomUUID(),
    });
    this.#database = store;
    this.bankdPort = bankdPort ?? DEFAULT_BANKD_PORT;
    this.encrypts = transport.encrypted ?? false;
    this.#expiry = watchExpiry(transport, ownProblems, clock);
    try {
      this.#listener = new Listener({
        ...listening,
        component: "remsimServer",
        log: getLog("DRSPRO"),
        problems: ownProblems,
        onHello: (inbound, hello) => this.#greeter.greet(inbound, hello),
        onRevokedPeer: (credential) => this.#links.onRevokedPeer(credential),
      });
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get address(): Address {
    return this.#listener!.address;
  }

  /** All maps, oldest first. */
  get maps(): MapRow[] {
    return this.table.all().map((entry) => this.allocator.describe(entry));
  }

  /** With `replace`, the client's present map gives way. Throws MapRefused or SaveError. */
  addMap(map: CardMap, { replace = false, by }: Origin & { replace?: boolean } = {}): Entry {
    return addMap(this, map, replace, by);
  }

  /** Throws SaveError. */
  removeMap(entry: Entry, { by }: Origin = {}): void {
    removeMaps(this, [entry], by);
  }

  /** Throws SaveError. */
  removeAllMaps({ by }: Origin = {}): Entry[] {
    return removeAllMaps(this, by);
  }

  /** Does what POST `/changes` does. `ended` are the maps that it removed. Throws Refusal or SaveError. */
  change(changes: Changes, { by }: Origin = {}): ChangesResult & { ended: Entry[] } {
    return applyChanges(this, changes, by);
  }

  /** Resolves to true once `condition` holds of the peers and maps, or to false in `timeoutMs`. */
  async until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    if (condition()) return true;
    let holds = false;
    const { promise, resolve } = Promise.withResolvers<void>();
    using _watching = this.watch(() => (holds ||= condition()) && resolve());
    await within(timeoutMs, promise, this.clock);
    return holds;
  }

  /** Refuses these certificates, here and at every bankd and client of ours. */
  setRevoked(lists: RevocationLists): void {
    this.#links.setRevoked(lists);
    this.#listener?.setRevoked(lists.all);
  }

  /** Closes the links, and makes the deferred writes to the database. */
  override close(): void {
    this.#greeter.close();
    this.#listener?.close();
    this.#links.close();
    this.#expiry[Symbol.dispose]();
    super.close();
    this.#database.close();
    this.problems.close();
  }
}
