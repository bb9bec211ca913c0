import { arrivedAt } from "../rows.ts";
import type { Row } from "../types.ts";
import { contentOf } from "./content.ts";
import { badgeText } from "./texts.ts";

/** Longer than a background tab's timers are held up. */
const CLAIM_MS = 60_000;

/** Every tab hears of a row; this is true in one of them, by preference the one that the user looks at. */
export async function claimAlert(row: Row): Promise<boolean> {
  const handicapMs = document.hidden ? 600 : document.hasFocus() ? 0 : 200;
  if (handicapMs) await new Promise((resolve) => setTimeout(resolve, handicapMs));
  const name = `pgbell:${row.id}:${arrivedAt(row)}`;
  try {
    return await new Promise((resolve, reject) => {
      navigator.locks
        .request(name, { ifAvailable: true }, (lock) => {
          resolve(lock !== null);
          return lock && new Promise((release) => setTimeout(release, CLAIM_MS));
        })
        .catch(reject);
    });
  } catch {
    return claimWithoutLocks(name);
  }
}

/** Pages on plain http have no Web Locks, but to add a key to IndexedDB is just as exclusive. */
function claimWithoutLocks(name: string): Promise<boolean> {
  return new Promise<boolean>((resolve, reject) => {
    const opening = indexedDB.open("pgbell");
    opening.onerror = reject;
    opening.onupgradeneeded = () => opening.result.createObjectStore("alerts");
    opening.onsuccess = () => {
      const alerts = opening.result.transaction("alerts", "readwrite").objectStore("alerts");
      const day = Math.floor(Date.now() / 86_400_000);
      alerts.delete(IDBKeyRange.upperBound([day], true));
      alerts.add(0, [day, name]);
      alerts.transaction.oncomplete = () => resolve(true);
      alerts.transaction.onabort = () => resolve(false);
      opening.result.close();
    };
  }).catch(() => !document.hidden);
}

let soundedAt = 0;

/** Plays `url`, or else two soft notes. A burst of rows sounds once. */
export function playSound(url: string | null): void {
  if (Date.now() - soundedAt < 1000) return;
  soundedAt = Date.now();
  if (url && url !== "true") {
    // Browsers refuse to play before the user has touched the page.
    new Audio(url).play().catch(() => {});
    return;
  }
  const audio = new AudioContext();
  for (const [frequency, start] of [
    [880, 0],
    [1319, 0.09],
  ] as const) {
    const tone = new OscillatorNode(audio, { frequency });
    const volume = new GainNode(audio);
    volume.gain.setValueAtTime(0.12, start).exponentialRampToValueAtTime(0.001, start + 0.5);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
  }
  setTimeout(() => audio.close(), 700);
}

/** Browsers ask only in answer to a click. */
export function askForDesktopPermission(): void {
  if (globalThis.Notification?.permission === "default") void Notification.requestPermission();
}

export function showOnDesktop(row: Row): Notification | undefined {
  if (globalThis.Notification?.permission !== "granted" || document.hasFocus()) return undefined;
  const { title, body, avatar } = contentOf(row);
  try {
    return new Notification(title, { body, icon: avatar, tag: row.id });
  } catch {
    // Android allows it only from a service worker.
    return undefined;
  }
}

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
