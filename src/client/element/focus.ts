function rowsOf(root: ShadowRoot): HTMLElement[] {
  return [...root.querySelectorAll<HTMLElement>(".row > .open")];
}

/** The place that an arrow, Home or End leads to among `count` things, if `key` is one of those. */
export function placeAfterKey(key: string, at: number, count: number, keys: [string, string]): number | undefined {
  return new Map([
    [keys[0], at - 1],
    [keys[1], at + 1],
    ["Home", 0],
    ["End", count - 1],
  ]).get(key);
}

export function focusSelectedTab(root: ShadowRoot): void {
  (root.querySelector<HTMLElement>("[aria-selected=true]") ?? root.querySelector<HTMLElement>(".head button"))?.focus();
}

export function moveAmongRows(root: ShadowRoot, event: KeyboardEvent): void {
  const rows = rowsOf(root);
  const from = root.activeElement;
  // A field in a custom row keeps its own keys.
  if (!from) return;
  const at = rows.findIndex((row) => row.parentElement?.contains(from));
  const to = placeAfterKey(event.key, at, rows.length, ["ArrowUp", "ArrowDown"]);
  if (to === undefined) return;
  event.preventDefault();
  if (to < 0) focusSelectedTab(root);
  else rows[to]?.focus();
}

/** If `draw` removes or moves what had the focus, the focus goes to the nearest thing instead of the page's top. */
export function keepingFocus(root: ShadowRoot, draw: () => void): void {
  const focused = root.activeElement;
  const link = focused?.closest(".row")?.querySelector<HTMLElement>(".open");
  const at = link ? rowsOf(root).indexOf(link) : -1;
  draw();
  if (!(focused instanceof HTMLElement) || root.activeElement) return;
  const rows = rowsOf(root);
  const nearest = [focused, link, rows[Math.min(at, rows.length - 1)]].find((element) => element?.isConnected);
  nearest?.focus({ preventScroll: true });
  if (!root.activeElement) focusSelectedTab(root);
  if (!root.activeElement) root.querySelector<HTMLElement>(".trigger")?.focus();
}
