// What the element takes from the page around it.

/** The element and its ancestors, through slots and shadow roots. */
function lineageOf(element: Element): Element[] {
  const parent = element.assignedSlot ?? element.parentElement ?? (element.parentNode as ShadowRoot | null)?.host;
  return parent ? [element, ...lineageOf(parent)] : [element];
}

/** The nearest `lang`, in its canonical spelling, unless that is no language tag. */
export function languageOf(host: Element): string | undefined {
  const tag = lineageOf(host).find((element) => element.hasAttribute("lang"));
  try {
    return new Intl.Locale(tag?.getAttribute("lang")?.replaceAll("_", "-") ?? "").baseName;
  } catch {
    return undefined;
  }
}

/** Whether the page names a direction at least as near to the element as a language. */
export function hasOwnDirection(host: Element): boolean {
  return Boolean(
    lineageOf(host)
      .find((element) => element.matches("[lang],[dir]"))
      ?.hasAttribute("dir"),
  );
}

const darkness = new Map<string, boolean | undefined>();

/** Undefined for a mostly transparent color. The color is painted on a canvas, which understands every notation, `oklch` too. */
function isDark(color: string): boolean | undefined {
  if (!darkness.has(color)) {
    const pixel = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
    if (!pixel) return undefined;
    pixel.fillStyle = color;
    pixel.fillRect(0, 0, 1, 1);
    const [red = 0, green = 0, blue = 0, alpha = 0] = pixel.getImageData(0, 0, 1, 1).data;
    if (darkness.size > 100) darkness.clear();
    darkness.set(color, alpha < 128 ? undefined : 0.3 * red + 0.59 * green + 0.11 * blue < 128);
  }
  return darkness.get(color);
}

/**
 * The `color-scheme` to use, or "" to inherit a declared one. A popover goes by the page and not by the bar that holds
 * its bell, so only an ancestor that fills half the window counts.
 */
export function colorSchemeOf(host: Element, inline: boolean): string {
  if (getComputedStyle(host).colorScheme !== "normal") return "";
  const declared = document.querySelector<HTMLMetaElement>("meta[name=color-scheme]")?.content;
  if (declared && declared !== "normal") return declared;
  for (const element of lineageOf(host).slice(1)) {
    const fillsPage = element.clientWidth * element.clientHeight * 2 >= innerWidth * innerHeight;
    if (!inline && !fillsPage && !element.matches("html,body")) continue;
    const { backgroundColor, backgroundImage, color } = getComputedStyle(element);
    // The text on a picture or a gradient tells how dark that is.
    const dark = isDark(backgroundColor) ?? (backgroundImage === "none" ? undefined : !isDark(color));
    if (dark !== undefined) return dark ? "dark" : "light";
  }
  return isDark(getComputedStyle(document.body ?? host).color) === false ? "dark" : "light";
}

/** Calls `listener` when the page's language or colors may have changed. */
export function watchPage(host: Element, listener: () => void, signal: AbortSignal): void {
  const observer = new MutationObserver(listener);
  for (const ancestor of lineageOf(host).slice(1)) {
    // Theme switches set any attribute of these two; on others, a drag or an animation may do so at every frame.
    const attributeFilter = ancestor.matches("html,body") ? undefined : ["lang", "dir", "class"];
    observer.observe(ancestor, { attributes: true, attributeFilter });
    const onTransition = (event: Event): unknown => event.target === ancestor && listener();
    ancestor.addEventListener("transitionend", onTransition, { signal });
  }
  signal.addEventListener("abort", () => observer.disconnect());
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", listener, { signal });
}
