const DOUBLE_CLICK_MS = 500;
const NEAR_PX = 24;

function find(event: Event, selector: string): EventTarget | undefined {
  return event.composedPath().find((node) => node instanceof Element && node.matches(selector));
}

/**
 * Drops the second click of a double click or tap that began in `host`. By then the first click may have moved
 * another row under the pointer, opened a panel there, or closed one and uncovered the page. A held Enter key
 * repeats in the same way.
 */
export function ignoreSecondClicks(host: HTMLElement, signal?: AbortSignal): void {
  let first: { event: PointerEvent; row?: EventTarget } | undefined;
  const onClick = (event: PointerEvent): void => {
    // Clicks by keyboard or script have no count.
    if (event.detail === 0) return;
    const row = find(event, ".row");
    const soonAndNear =
      first &&
      event.timeStamp - first.event.timeStamp < DOUBLE_CLICK_MS &&
      Math.hypot(event.x - first.event.x, event.y - first.event.y) < NEAR_PX;
    // Not every browser counts taps, or clicks whose target has changed.
    const uncounted = event.pointerType === "touch" || (row && first?.row && row !== first.row);
    if (first && (event.detail > 1 || (soonAndNear && uncounted))) {
      event.preventDefault();
      event.stopImmediatePropagation();
    } else {
      first =
        event.composedPath().includes(host) && !find(event, "label,input,select,textarea") ? { event, row } : undefined;
    }
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.repeat && event.key === "Enter" && find(event, "a,button,input")) event.preventDefault();
  };
  addEventListener("click", onClick, { signal, capture: true });
  host.addEventListener("keydown", onKeyDown, { signal });
}
