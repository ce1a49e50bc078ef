// Chooses the path of a client's status sockets; socket_paths.ts has the scheme.

import { getLog } from "../log/log.ts";
import type { Listening, Opener } from "./side_service.ts";
import { MAIN_SOCKET, OWN_SOCKET, prepareDirectory } from "./socket_paths.ts";
import { type Answers, serveSockets } from "./status_socket.ts";
import { SocketInUse } from "./unix_listener.ts";

/** A shell comes and goes, so it answers only where it is told to, and is not found without that. */
export type ClientKind = "run" | "client-st2" | "shell";

type Sockets = Listening & AsyncDisposable;

/** The way to open a client's sockets: at `path` if that is given, else where they are looked for. */
export function statusOpener(
  kind: ClientKind,
  path: string | undefined,
  answers: Answers,
): Opener | undefined {
  if (!path && kind === "shell") return undefined;
  const serve = (path: string): Promise<Sockets> =>
    serveSockets(path, answers, (trouble) => getLog("DMAIN").error(trouble));
  const open = async (): Promise<Sockets> => {
    if (path) return kind === "shell" ? serve(path) : linked(await serve(path), path);
    const directory = prepareDirectory();
    const [main, own] = [MAIN_SOCKET, OWN_SOCKET].map((name) => `${directory}/${name}`);
    if (kind !== "run") return serve(own);
    return serve(main).catch(async (error) => {
      if (!(error instanceof SocketInUse)) throw error;
      const sockets = await serve(own);
      // Once the other `run` has ended, this one takes its place.
      return { ...sockets, isLost: async () => !await exists(main) || await sockets.isLost() };
    });
  };
  return { description: `the status on ${path ?? "its default socket"}`, open };
}

const exists = (path: string): Promise<boolean> => Deno.lstat(path).then(() => true, () => false);

/** Adds a link to `path` where clients are looked for. Without one, `path` itself still works. */
function linked(sockets: Sockets, path: string): Sockets {
  let link: string, target: string;
  try {
    [link, target] = [`${prepareDirectory()}/${OWN_SOCKET}`, Deno.realPathSync(path)];
    removeLink(link);
    Deno.symlinkSync(target, link);
  } catch {
    return sockets;
  }
  return {
    isLost: async () => !await exists(link) || await sockets.isLost(),
    async [Symbol.asyncDispose](): Promise<void> {
      removeLink(link, target);
      await sockets[Symbol.asyncDispose]();
    },
  };
}

/** With `target`, only a link that leads there: a reload may have made a new one. */
function removeLink(link: string, target?: string): void {
  try {
    const present = Deno.readLinkSync(link);
    if (present === (target ?? present)) Deno.removeSync(link);
  } catch { /* There is no link. */ }
}
