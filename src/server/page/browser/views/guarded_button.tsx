// A button that the second half of a double tap or double click cannot press.
import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

/** How long a button that appears under the pointer ignores it. */
const GUARD_MS = 1200;
/** A second tap lands within this distance of the first. */
const TAP_RADIUS_PX = 32;

/** Where the last tap or click was, unless a key has been pressed since. */
let lastTap: PointerEvent | undefined;

export function watchTaps(): void {
  addEventListener("pointerdown", (event) => lastTap = event, { capture: true });
  addEventListener("keydown", () => lastTap = undefined, { capture: true });
}

function isUnderLastTap(element: Element): boolean {
  if (!lastTap) return false;
  const { left, right, top, bottom } = element.getBoundingClientRect();
  const { clientX: x, clientY: y } = lastTap;
  return Math.max(left - x, x - right, top - y, y - bottom) < TAP_RADIUS_PX;
}

interface GuardedButtonProps {
  class?: string;
  /** Its name for a screen reader, if it shows only a sign. */
  label?: string;
  /** It cannot be pressed. Unlike a disabled button, it keeps the focus. */
  isLocked?: boolean;
  /** A dialog is in front of it. */
  isCovered?: boolean;
  /** Without this, it submits its form. */
  onPress?(): void;
  children: ComponentChildren;
}

/**
 * If this button appears, or is uncovered, where the operator has just tapped, it lets the pointer
 * through for a moment. Every button that changes a map or signs out is one of these.
 */
export function GuardedButton(props: GuardedButtonProps): VNode {
  const { isLocked, isCovered, onPress } = props;
  const button = useRef<HTMLButtonElement>(null);
  const [isGuarded, setGuarded] = useState(false);
  useLayoutEffect(() => {
    // A button in a new dialog has no position until that dialog's own effect has opened it.
    queueMicrotask(() => setGuarded(button.current !== null && isUnderLastTap(button.current)));
    const timer = setTimeout(() => setGuarded(false), GUARD_MS);
    return () => clearTimeout(timer);
  }, [isCovered]);
  return (
    <button
      ref={button}
      type={onPress ? "button" : "submit"}
      class={`${props.class ?? ""} ${isGuarded ? "guarded" : ""}`}
      aria-label={props.label}
      aria-disabled={isLocked || isGuarded}
      onClick={(event) => isLocked ? event.preventDefault() : onPress?.()}
    >
      {props.children}
    </button>
  );
}
