import { claimWithoutLocks } from "./claim-without-locks.ts";

/** How long a claim is held: longer than browsers delay a background tab's timers, so that a late tab still finds it taken. */
const CLAIM_MS = 60_000;

/** Every tab hears of a row. This lets the one that the user looks at make its claims first. */
export async function giveWayToFocusedTab(): Promise<void> {
  const waitMs = document.hidden ? 600 : document.hasFocus() ? 0 : 200;
  if (waitMs) await new Promise((resolve) => setTimeout(resolve, waitMs));
}

/** Of all the site's bells that claim the same name, in whichever tab, only the first gets true. */
export async function claimAlert(name: string): Promise<boolean> {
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
