export type JsonObject = Record<string, unknown>;

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function parseObject(text: unknown): JsonObject | undefined {
  try {
    const value: unknown = typeof text === "string" ? JSON.parse(text) : undefined;
    return isJsonObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function closingQuote(json: string, opening: number): number {
  let at = opening + 1;
  while (at < json.length && json[at] !== '"') at += json[at] === "\\" ? 2 : 1;
  return at;
}

/**
 * The members of a valid JSON object, or of an array by index, each as the text it was written in. Parsing them would
 * round 64-bit numbers.
 */
export function memberTexts(json: string): Map<string, string> {
  const members = new Map<string, string>();
  let depth = 0;
  let start = 0;
  let key: string | undefined;
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') at = closingQuote(json, at);
    else if (character === "{" || character === "[") {
      if (++depth === 1) start = at + 1;
    } else if (character === ":" && depth === 1) {
      key = JSON.parse(json.slice(start, at)) as string;
      start = at + 1;
    } else if (character === "}" || character === "]" ? --depth === 0 : character === "," && depth === 1) {
      const text = json.slice(start, at).trim();
      if (text !== "") members.set(key ?? String(members.size), text);
      start = at + 1;
    }
  }
  return members;
}

export function objectText(members: ReadonlyMap<string, string>): string {
  return `{${[...members].map(([key, text]) => `${JSON.stringify(key)}:${text}`).join(",")}}`;
}
