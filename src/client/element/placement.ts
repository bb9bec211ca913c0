const GAP = 8;

/** Puts the panel below the bell, or above where there is more room, and inside the window. */
export function placePanel(panel: HTMLElement, bell: HTMLElement): void {
  const { top, bottom, left, right } = bell.getBoundingClientRect();
  const width = document.documentElement.clientWidth;
  const [roomAbove, roomBelow] = [top, innerHeight - bottom];
  const below = roomBelow >= Math.min(roomAbove, 480);
  const wanted = left + right > width ? right - panel.offsetWidth : left;
  const lengths = {
    "--_left": Math.max(GAP, Math.min(wanted, width - panel.offsetWidth - GAP)),
    "--_top": below ? bottom + GAP : undefined,
    "--_bottom": below ? undefined : innerHeight - top + GAP,
    "--_room": (below ? roomBelow : roomAbove) - 2 * GAP,
  };
  // Through the object model, which a Content-Security-Policy allows where it forbids a style attribute.
  for (const [name, px] of Object.entries(lengths))
    panel.style.setProperty(name, px === undefined ? "auto" : `${px}px`);
}
