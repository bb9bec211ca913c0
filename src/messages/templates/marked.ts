import { randomBytes } from "node:crypto";

/** How much of the markup before a value is looked at to tell where the value stands. */
const CONTEXT_LENGTH = 400;

/** A value such as `app.url`, which no markup would end before the values that follow it. */
const PLAIN_URL = /^https?:\/\/[\w-]+(\.[\w-]+)*(:\d+)?([/?][\w/.%=&?~+:#-]*)?$/;

/** `before` is the end of the author's markup that leads up to the text, and `value` is what the text was made of. */
export type Escape = (text: string, before: string, value: unknown) => string;

interface Printed {
  text: string;
  value: unknown;
}

/**
 * Keeps data apart from markup. A template prints a mark, a word of letters and digits, in place of each value.
 * The author's markup is processed with the marks in it, and only then does each give way to its escaped value.
 */
export class ValueMarks {
  readonly #prefix = `x${randomBytes(8).toString("hex")}n`;
  readonly #pattern = new RegExp(`${this.#prefix}(\\d+)x`, "g");
  readonly #printed: Printed[] = [];
  /** An empty value leaves no mark, unless this is set: in JSON, it still has to be written. */
  marksEmpty = false;

  mark(text: string, value: unknown = text): string {
    return text === "" && !this.marksEmpty ? "" : `${this.#prefix}${this.#printed.push({ text, value }) - 1}x`;
  }

  startsWithMark(text: string): boolean {
    return text.startsWith(this.#prefix);
  }

  /** The value, if `marked` is one mark and nothing else. */
  onlyValue(marked: string): unknown {
    const [first] = marked.matchAll(this.#pattern);
    return first?.[0] === marked.trim() ? this.#at(first[1]).value : undefined;
  }

  /** A value that is a URL stands as one, so that what follows it counts as part of that URL. */
  #withUrlsShown(marked: string): string {
    return marked.replace(this.#pattern, (mark, index: string) =>
      PLAIN_URL.test(this.#at(index).text) ? `https://${mark}` : mark,
    );
  }

  /** The length that `fill` would give before escaping, found without building the text. */
  filledLength(marked: string): number {
    let length = marked.length;
    for (const [mark, index] of marked.matchAll(this.#pattern)) length += this.#at(index).text.length - mark.length;
    return length;
  }

  fill(marked: string, escapeValue?: Escape): string {
    return marked.replace(this.#pattern, (_mark, index: string, offset: number) => {
      const { text, value } = this.#at(index);
      if (!escapeValue) return text;
      return escapeValue(text, this.#withUrlsShown(marked.slice(Math.max(0, offset - CONTEXT_LENGTH), offset)), value);
    });
  }

  #at(index: string | undefined): Printed {
    return this.#printed[Number(index)] ?? { text: "", value: "" };
  }
}
