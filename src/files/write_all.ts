// A write to a file, pipe or socket may take only a part of what it is given.

/** Writes all of `bytes`, in as many writes as that takes. */
export async function writeAll(
  writer: { write(bytes: Uint8Array): Promise<number> },
  bytes: Uint8Array,
): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await writer.write(bytes.subarray(at));
}

/** Like `writeAll`, but blocks. It allocates nothing if the first write takes everything. */
export function writeAllSync(
  writer: { writeSync(bytes: Uint8Array): number },
  bytes: Uint8Array,
): void {
  for (let at = writer.writeSync(bytes); at < bytes.length;) {
    at += writer.writeSync(bytes.subarray(at));
  }
}
