// The parts that the page's dialogs share.
import type { ComponentChildren, DialogHTMLAttributes, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { Change } from "../changes.ts";

/** What a dialog needs to change maps. */
export interface Controls {
  /** Nothing can be changed now. */
  isLocked: boolean;
  /** A confirmation is in front of the dialog. */
  isCovered: boolean;
  isBusy: boolean;
  /** What went wrong with the last change, or is wrong with the server. */
  errors: string[];
  onChange(change: Change): void;
}

type DialogProps = DialogHTMLAttributes<HTMLDialogElement> & { onDismiss(): void };

/** A modal dialog that is open for as long as it is rendered. */
export function Dialog({ onDismiss, ...attributes }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current!.showModal(), []);
  // Escape fires `cancel` at once, but `close` only later, when the next dialog may be open.
  return <dialog ref={dialog} onCancel={onDismiss} {...attributes} />;
}

interface SheetProps {
  title: string;
  badge?: ComponentChildren;
  onClose(): void;
  children: ComponentChildren;
}

/** A dialog at the side of the page, or over all of it on a phone. */
export function Sheet({ title, badge, onClose, children }: SheetProps): VNode {
  // The backdrop counts as the dialog itself. The second half of a double click lands on it too.
  const closeOnBackdrop = (event: MouseEvent): void => {
    if (event.target !== event.currentTarget) return;
    event.preventDefault();
    if (event.detail === 1) onClose();
  };
  return (
    <Dialog
      class="sheet"
      aria-labelledby="sheet-title"
      onDismiss={onClose}
      onMouseDown={closeOnBackdrop}
    >
      <div class="sheet-body">
        <div class="heading">
          <h2 id="sheet-title">{title}</h2>
          {badge}
          <button
            type="button"
            class="close"
            aria-label="Close"
            data-focus-fallback
            onClick={onClose}
          >
            ×
          </button>
        </div>
        {children}
      </div>
    </Dialog>
  );
}

/** A sheet's buttons, below its messages. They stay at the bottom edge, so they never move. */
export function Footer(
  { controls, children }: { controls: Controls; children: ComponentChildren },
): VNode {
  return (
    <div class="footer">
      <div role="alert">
        {controls.errors.map((error) => <p key={error} class="error">{error}</p>)}
      </div>
      <div role="status">{controls.isBusy && <Busy />}</div>
      <div class="actions">{children}</div>
    </div>
  );
}

export function Busy(): VNode {
  return <p class="busy">Waiting for the server…</p>;
}
