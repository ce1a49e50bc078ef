// Replaces a file atomically: the new content goes into a draft beside it, which is synced and then
// renamed over it. Neither a reader nor a power cut ever meets half a file.

import { folderOf, followLinks, statIfThere } from "./paths.ts";
import { writeAllSync } from "./write_all.ts";

/** Who may use a file. */
export type Access = Pick<Deno.FileInfo, "uid" | "gid" | "mode">;

export interface ReplacementOptions {
  /** The mode if there is no file yet, before the umask; 0o666 by default. */
  mode?: number;
  /** The owner and mode to give it, whatever the present file has. */
  like?: Access;
  /** Names the draft. By default it is random, so that several processes may write at once. */
  suffix?: string;
}

/**
 * A file's next content, with the owner and mode of the present one. A symbolic link stays one.
 * Disposing of it removes a draft that was not committed.
 */
export class Replacement implements Disposable {
  /** The file that is replaced: the path, or where its links lead. */
  readonly target: string;
  /** The present file, if there is one. */
  readonly old: Deno.FileInfo | undefined;
  /** The draft, open for reading and writing. */
  readonly file: Deno.FsFile;
  readonly #draft: string;
  #isCommitted = false;
  #keepsOpen = false;

  constructor(path: string, text: string, options: ReplacementOptions = {}) {
    this.target = followLinks(path);
    this.old = statIfThere(this.target);
    if (this.old && !this.old.isFile) throw new Error("it is not a regular file");
    const access = options.like ?? this.old;
    this.#draft = `${this.target}.${options.suffix ?? crypto.randomUUID()}`;
    const mode = access ? access.mode! & 0o777 : options.mode;
    this.file = Deno.openSync(this.#draft, { read: true, write: true, createNew: true, mode });
    try {
      if (access) copyAccess(this.file, this.#draft, access);
      writeAllSync(this.file, new TextEncoder().encode(text));
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
  }

  /** Whether the draft has taken the file's place, even if a commit then failed to sync that. */
  get isCommitted(): boolean {
    return this.#isCommitted;
  }

  /** Puts the draft in the file's place, and returns once that is on disk. */
  commitSync(): void {
    this.file.syncSync();
    using folder = this.#rename();
    folder?.syncSync();
  }

  /** Like `commitSync`, but waits for the disk without blocking. */
  async commit(): Promise<void> {
    await this.file.sync();
    using folder = this.#rename();
    await folder?.sync();
  }

  /** Hands the open file to the caller, who must then close it. */
  keepOpen(): Deno.FsFile {
    this.#keepsOpen = true;
    return this.file;
  }

  [Symbol.dispose](): void {
    if (!this.#keepsOpen) this.file.close();
    if (!this.#isCommitted && statIfThere(this.#draft)) Deno.removeSync(this.#draft);
  }

  /** Returns the folder, to be synced, unless it is one that we may write to but not read. */
  #rename(): Deno.FsFile | undefined {
    Deno.renameSync(this.#draft, this.target);
    this.#isCommitted = true;
    try {
      return Deno.openSync(folderOf(this.target));
    } catch (error) {
      if (error instanceof Deno.errors.PermissionDenied) return undefined;
      throw error;
    }
  }
}

/**
 * Gives a file that we have just created, and hold open, this owner and mode. It calls chown only
 * where the owners differ, since the packaged services may not call it at all.
 */
export function copyAccess(file: Deno.FsFile, path: string, { uid, gid, mode }: Access): void {
  const own = file.statSync();
  try {
    if (own.mode !== mode) Deno.chmodSync(path, mode! & 0o7777);
    // lchown follows no link, in case the folder's owner has put one in the file's place.
    if (own.uid !== uid || own.gid !== gid) {
      process.getBuiltinModule("node:fs").lchownSync(path, uid!, gid!);
    }
  } catch (error) {
    // Only root can give a file away, and some file systems and containers have no such owner.
    if (!["EPERM", "EINVAL"].includes((error as { code?: string }).code ?? "")) throw error;
  }
}
