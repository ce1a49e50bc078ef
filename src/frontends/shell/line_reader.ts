import { detectEncoding } from "../../text/encoding.ts";

export const MAX_LINE_LENGTH = 64 * 1024;

/** A line of input; `text` is missing if it was too long to hold. */
export interface Line {
  number: number;
  text?: string;
}

/** Cuts a byte stream into lines, whatever its encoding and line ends. */
export class LineReader {
  #decoder: TextDecoder | undefined;
  /** A first byte that came alone, and so does not yet show the encoding. */
  #head: number[] = [];
  #text: string | undefined = "";
  #number = 1;
  #afterCr = false;

  /** The lines that `chunk` completes. */
  push(chunk: Uint8Array): Line[] {
    if (!this.#decoder) {
      if (this.#head.length > 0) chunk = Uint8Array.from([...this.#head, ...chunk]);
      this.#head = chunk.length < 2 ? [...chunk] : [];
      if (chunk.length < 2) return [];
      this.#decoder = new TextDecoder(detectEncoding(chunk));
    }
    return this.#split(this.#decoder.decode(chunk, { stream: true }));
  }

  /** A last line that has no line end. */
  end(): Line[] {
    const lines = this.#split(this.#decoder?.decode() ?? String.fromCharCode(...this.#head));
    return this.#text === "" ? lines : [...lines, this.#take()];
  }

  #split(text: string): Line[] {
    if (text === "") return [];
    const parts = (this.#afterCr && text[0] === "\n" ? text.slice(1) : text).split(/\r\n?|\n/);
    this.#afterCr = text.endsWith("\r");
    const lines: Line[] = [];
    for (let i = 0; i < parts.length; i++) {
      if (i > 0) lines.push(this.#take());
      if (this.#text !== undefined) this.#text += parts[i];
      if (this.#text && this.#text.length > MAX_LINE_LENGTH) this.#text = undefined;
    }
    return lines;
  }

  #take(): Line {
    const line = { number: this.#number++, text: this.#text };
    this.#text = "";
    return line;
  }
}
