/** The width up to which the stylesheet lets the panel fill the screen. */
const FULL_SCREEN = "(max-width: 480px)";

const isPanelEntry = (): boolean => history.state?.pgbellPanel === true;

/** A panel that fills the screen looks like a page, so it gets an entry in the history, and Back closes it. */
export function addHistoryEntry(): void {
  // Routers keep their own keys in the state.
  if (matchMedia(FULL_SCREEN).matches && !isPanelEntry())
    history.pushState({ ...history.state, pgbellPanel: true }, "");
}

export function removeHistoryEntry(): void {
  if (isPanelEntry()) history.back();
}

export function onBack(listener: () => void, signal: AbortSignal): void {
  addEventListener("popstate", () => !isPanelEntry() && matchMedia(FULL_SCREEN).matches && listener(), { signal });
}
