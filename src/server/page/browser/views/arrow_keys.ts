const MAX_TILES_IN_A_ROW = 64;

/** Moves the focus between the tiles inside the element that listens for the key. */
export function moveFocus(event: KeyboardEvent): void {
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  const tiles = [...(event.currentTarget as Element).querySelectorAll<HTMLElement>(".tile")];
  const from = event.target as HTMLElement;
  const index = tiles.indexOf(from);
  const group = from.closest(".group");
  const moves: Record<string, () => HTMLElement | null | undefined> = {
    ArrowLeft: () => tiles[index - 1],
    ArrowRight: () => tiles[index + 1],
    ArrowUp: () => nearestInNextRow(from, tiles.slice(0, index).reverse()),
    ArrowDown: () => nearestInNextRow(from, tiles.slice(index + 1)),
    PageUp: () => group?.previousElementSibling?.querySelector<HTMLElement>(".tile"),
    PageDown: () => group?.nextElementSibling?.querySelector<HTMLElement>(".tile"),
    Home: () => tiles[0],
    End: () => tiles.at(-1),
  };
  if (!Object.hasOwn(moves, event.key)) return;
  event.preventDefault();
  moves[event.key]()?.focus();
}

/** The width of the window decides where rows break, so they are found by position. */
function nearestInNextRow(from: HTMLElement, onward: HTMLElement[]): HTMLElement | undefined {
  const { top, left } = from.getBoundingClientRect();
  // Measuring a tile lays it out, so only as many are measured as two rows can hold.
  const boxes = onward.slice(0, 2 * MAX_TILES_IN_A_ROW)
    .map((tile) => ({ tile, box: tile.getBoundingClientRect() }));
  const nextTop = boxes.find(({ box }) => box.top !== top)?.box.top;
  return boxes.filter(({ box }) => box.top === nextTop)
    .sort((a, b) => Math.abs(a.box.left - left) - Math.abs(b.box.left - left))[0]?.tile;
}
