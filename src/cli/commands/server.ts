import { DEFAULT_REST_PORT, readToken } from "../../api/types.ts";
import { readCertificate, RestApi, type RestOptions } from "../../server/rest/rest_api.ts";
import { Server } from "../../server/server.ts";
import { StateFile } from "../../server/state/state_file.ts";
import { watchStateFile } from "../../server/state/watch.ts";
import { SERVER } from "../../server/place.ts";
import { systemClock } from "../../time/clock.ts";
import { watchRevokedFile } from "../../keys/revoked_file.ts";
import { serveMetrics } from "../../monitor/metrics_server.ts";
import { serverMetrics } from "../../server/metrics.ts";
import { notifyReady } from "../../monitor/systemd.ts";
import { SERVER_NAME } from "../../net/tls/names.ts";
import { LISTENER_TLS_OPTIONS, listenerTransport, warnIfExposed } from "../options/tls_options.ts";
import { configureLogging, getLog, logAlways } from "../../log/log.ts";
import { formatAddress, parseAddress, parseHost } from "../../net/address.ts";
import { DEFAULT_BANKD_PORT, DEFAULT_SERVER_PORT } from "../../rspro/messages.ts";
import { LOG_OPTIONS, logSettings } from "../options/log_options.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { stopSignal } from "../signals.ts";
import { nonEmpty, port, wholeNumber } from "../options/value_parsers.ts";

/** On a read-only file system the server still serves the maps that the file holds. */
async function openStateFile(path: string): Promise<StateFile> {
  const file = await StateFile.open(path);
  if (file.wasReadOnly) {
    getLog("DMAIN").error(
      `The state file ${path} is on a read-only file system, so no map can be added or removed`,
    );
  }
  return file;
}

async function readTokens(
  path: string | undefined,
  borrowPath: string | undefined,
): Promise<Pick<RestOptions, "token" | "borrowToken">> {
  if (borrowPath && !path) {
    throw new UsageError("--borrow-token-file needs --token-file, or anybody could do everything");
  }
  const token = path && await readToken(path),
    borrowToken = borrowPath && await readToken(borrowPath);
  if (borrowToken && borrowToken === token) {
    throw new Error(`Cannot use the token in ${borrowPath}: it is the same as the one in ${path}`);
  }
  return { token, borrowToken };
}

export const command = defineCommand({
  description:
    "Holds the slot maps, each tying a bank slot to a client slot, and tells bankds and " +
    'clients of them. Maps are managed over a REST API, for example with "osmo-remsim map".',
  options: {
    "bind-ip": {
      short: "I",
      value: "ADDRESS",
      parse: parseHost,
      default: "0.0.0.0",
      help: "Listen here for clients and bankds (RSPRO); :: adds IPv6",
    },
    "bind-port": {
      short: "P",
      value: "PORT",
      parse: wholeNumber(0, 0xffff),
      default: String(DEFAULT_SERVER_PORT),
      help: "The RSPRO port; 0 picks a free one",
    },
    "rest-ip": {
      value: "ADDRESS",
      parse: parseHost,
      default: "127.0.0.1",
      help: "Listen here for REST requests",
    },
    "rest-port": {
      value: "PORT",
      parse: wholeNumber(0, 0xffff),
      default: String(DEFAULT_REST_PORT),
      help: "The REST port; 0 picks a free one",
    },
    "rest-cert": {
      value: "FILE",
      parse: nonEmpty,
      help: "Serve REST over HTTPS, with the key and certificate chain in this PEM file",
    },
    "bankd-port": {
      value: "PORT",
      parse: port,
      default: String(DEFAULT_BANKD_PORT),
      help: "The port that clients are told to reach a bankd on, unless it advertises one",
    },
    "token-file": {
      value: "FILE",
      parse: nonEmpty,
      help: "Require the bearer token in this file of every REST request",
    },
    "borrow-token-file": {
      newer: true,
      value: "FILE",
      parse: nonEmpty,
      help: "Also accept the token in this file, but only to read and to borrow cards",
    },
    "state-file": {
      value: "FILE",
      parse: nonEmpty,
      help:
        "Keep the maps in this file across restarts, and labels, leases and the history in FILE.db",
    },
    "metrics": {
      value: "HOST:PORT",
      parse: (text: string) => parseAddress(text),
      help: "Serve Prometheus metrics at /metrics, and /healthz",
    },
    ...LISTENER_TLS_OPTIONS,
    "revoked": {
      value: "FILE",
      parse: nonEmpty,
      help: "Refuse the certificates in this file, here and at every bankd; it is watched",
    },
    ...LOG_OPTIONS,
  },

  async run(values): Promise<number> {
    configureLogging(logSettings(values));
    const log = getLog("DMAIN");
    const stopped = stopSignal();
    // With an identity, SIGHUP reads that again. Without one it must not end the server.
    if (!values.identity) {
      Deno.addSignalListener("SIGHUP", () => log.info("SIGHUP: there is nothing to read again"));
    }
    if (values.revoked && !values.identity) throw new UsageError("--revoked needs --identity");
    const transport = listenerTransport(values, SERVER_NAME);
    const tokens = await readTokens(values["token-file"], values["borrow-token-file"]);
    const tls = values["rest-cert"] ? await readCertificate(values["rest-cert"]) : undefined;
    const stateFile = values["state-file"] ? await openStateFile(values["state-file"]) : undefined;
    const server = new Server({
      address: { host: values["bind-ip"], port: values["bind-port"] },
      bankdPort: values["bankd-port"],
      stateFile,
      transport,
    });
    using _server = { [Symbol.dispose]: () => server.close() };
    const ownProblems = server.problems.at(SERVER);
    using _stateFile = stateFile && watchStateFile(stateFile, ownProblems, systemClock);
    // Nothing is awaited in between, so no caller gets in before the list is known.
    using _revoked = values.revoked
      ? watchRevokedFile(values.revoked, ownProblems, (lists) => server.setRevoked(lists))
      : undefined;
    warnIfExposed(server.address, transport);
    const restAddress = { host: values["rest-ip"], port: values["rest-port"] };
    const rest = new RestApi(server, { address: restAddress, ...tokens, tls });
    await using _metrics = values.metrics && serveMetrics(values.metrics, serverMetrics(server));
    Deno.addSignalListener("SIGUSR1", () => {
      const { clients, banks, maps } = server;
      logAlways(
        "notice",
        `Clients: ${clients.size}, banks: ${banks.size}, slot maps: ${maps.length}`,
      );
    });
    if (stateFile) log.info(`Slot maps in ${values["state-file"]}: ${server.maps.length}`);
    log.info(
      `Listening for RSPRO on ${formatAddress(server.address)} ` +
        `and for REST on ${formatAddress(rest.address)}`,
    );
    notifyReady();

    await stopped;
    rest.close();
    return 0;
  },
});
