// JSON as text, for where parsing would round 64-bit numbers. It uses no recursion, and no regular expression: one that
// matches a string literal overflows the stack on a few million escapes.

const SPACE = " \t\n\r";
const PUNCTUATION = "{}[],:";
const ENDS_A_WORD = `${SPACE}${PUNCTUATION}"`;

/** Where the next token starts, at `from` or after white space. The text's length if there is none. */
export function tokenStart(json: string, from: number): number {
  let at = from;
  while (at < json.length && SPACE.includes(json.charAt(at))) at++;
  return at;
}

/**
 * Where the token that begins at `start` ends. A token is a string, a punctuation mark, or a word such as a number.
 * Nothing is validated: a string that is never closed runs to the end of the text.
 */
export function tokenEnd(json: string, start: number): number {
  const first = json.charAt(start);
  let at = start + 1;
  if (first === '"') {
    while (at < json.length && json[at] !== '"') at += json[at] === "\\" ? 2 : 1;
    at++;
  } else if (!PUNCTUATION.includes(first)) {
    while (at < json.length && !ENDS_A_WORD.includes(json.charAt(at))) at++;
  }
  return Math.min(at, json.length);
}

export function forEachToken(json: string, visit: (token: string, start: number) => void): void {
  for (let start = tokenStart(json, 0); start < json.length; ) {
    const end = tokenEnd(json, start);
    visit(json.slice(start, end), start);
    start = tokenStart(json, end);
  }
}

/** The same JSON, with each number as `replace` writes it. */
export function replaceNumbers(json: string, replace: (digits: string) => string): string {
  const pieces: string[] = [];
  let copied = 0;
  forEachToken(json, (token, start) => {
    const written = "-0123456789".includes(token.charAt(0)) ? replace(token) : token;
    if (written === token) return;
    pieces.push(json.slice(copied, start) + written);
    copied = start + token.length;
  });
  return pieces.join("") + json.slice(copied);
}

/** Parses JSON, but gives each number for which `keepsText` holds as the string in which it was written. */
export function parseKeepingNumbers(json: string, keepsText: (number: string) => boolean): unknown {
  return JSON.parse(replaceNumbers(json, (digits) => (keepsText(digits) ? `"${digits}"` : digits)));
}

/** The members of a valid JSON object, or of an array by index, each as the text it was written in. */
export function memberTexts(json: string): Map<string, string> {
  const members = new Map<string, string>();
  let depth = 0;
  let start = 0;
  let key: string | undefined;
  forEachToken(json, (token, at) => {
    if (token === "{" || token === "[") {
      if (++depth === 1) start = at + 1;
    } else if (token === ":" && depth === 1) {
      key = JSON.parse(json.slice(start, at)) as string;
      start = at + 1;
    } else if (token === "}" || token === "]" ? --depth === 0 : token === "," && depth === 1) {
      const text = json.slice(start, at).trim();
      if (text !== "") members.set(key ?? String(members.size), text);
      start = at + 1;
    }
  });
  return members;
}

export function objectText(members: ReadonlyMap<string, string>): string {
  return `{${[...members].map(([key, text]) => `${JSON.stringify(key)}:${text}`).join(",")}}`;
}
