/** Pages on plain http have no Web Locks, but to add a key to IndexedDB is just as exclusive. */
export function claimWithoutLocks(name: string): Promise<boolean> {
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
