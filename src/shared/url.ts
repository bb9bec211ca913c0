/** Undefined for a text that is no URL. Node 20 has no `URL.parse` before 20.18. */
export function parseUrl(text: string, base?: string | URL): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}
