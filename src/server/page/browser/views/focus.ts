// Keeps the keyboard's focus in a sensible place when the element that has it is removed, as when a
// dialog closes or a tile goes. A browser would start again from the top of the page.

/** The elements that may take the focus in place of another. Pressing one of them changes no map. */
const SUBSTITUTES = ".tile, [data-focus-fallback]";

/** Watches all that is under `root`, for as long as the page lives. */
export function keepFocus(root: HTMLElement): void {
  /** For the page and each dialog: the element that had the focus last, and then its ancestors. */
  const paths = new WeakMap<Element, HTMLElement[]>();
  let lastFocused: HTMLElement | undefined;

  root.addEventListener("focusin", (event) => {
    lastFocused = event.target as HTMLElement;
    // After a toast, the focus goes back to where the operator was working.
    if (lastFocused.closest(".toast")) return;
    const path = event.composedPath().filter((node) => node instanceof HTMLElement);
    paths.set(lastFocused.closest("dialog") ?? root, path);
  });

  new MutationObserver(() => {
    if (document.activeElement !== document.body || lastFocused?.isConnected !== false) return;
    const layer = [...root.querySelectorAll("dialog[open]")].at(-1) ?? root;
    const [last, ...ancestors] = paths.get(layer) ?? [];
    const substitute = (): HTMLElement | null | undefined =>
      ancestors.find((element) => element.isConnected && element.querySelector(SUBSTITUTES))
        ?.querySelector<HTMLElement>(SUBSTITUTES);
    // The page must not jump when a tile goes that was clicked long ago.
    (last?.isConnected ? last : substitute())?.focus({ preventScroll: true });
  }).observe(root, { childList: true, subtree: true });
}
