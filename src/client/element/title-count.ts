import { badgeText } from "./texts.ts";

let titlePrefix = "";
let titleObserver: MutationObserver | undefined;

/** Keeps the count in front of the page's title, also when a router sets another title. 0 removes it. */
export function showCountInTitle(count: number): void {
  const { title } = document;
  const prefix = count > 0 ? `(${badgeText(count)})` : "";
  const bare = titlePrefix && title.startsWith(titlePrefix) ? title.slice(titlePrefix.length) : title;
  const wanted = `${prefix} ${bare.trim()}`.trim();
  titlePrefix = prefix;
  titleObserver?.disconnect();
  if (wanted !== title) document.title = wanted;
  if (count === 0) return;
  titleObserver = new MutationObserver(() => showCountInTitle(count));
  titleObserver.observe(document.head, { childList: true, subtree: true, characterData: true });
}
