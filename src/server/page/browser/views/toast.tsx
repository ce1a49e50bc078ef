import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { printable } from "../../../../text/printable.ts";
import type { Editor } from "../editor.ts";
import { Busy } from "./dialog.tsx";
import { GuardedButton } from "./guarded_button.tsx";

/** How long a plain success shows. A warning, a failure or an offer to undo stays until dismissed. */
const SUCCESS_SHOWN_MS = 8000;

/** Tells how the last change went, at the bottom of the page. */
export function Toast({ editor, isLocked }: { editor: Editor; isLocked: boolean }): VNode | null {
  const { isBusy, outcome, failure } = editor.state;
  const isPlainSuccess = outcome !== undefined && !outcome.undo && outcome.warnings.length === 0;
  useEffect(() => {
    if (!isPlainSuccess) return;
    const timer = setTimeout(() => editor.dismiss(), SUCCESS_SHOWN_MS);
    return () => clearTimeout(timer);
  }, [outcome]);

  if (!isBusy && !outcome && !failure) return null;
  return (
    <div class={`toast ${isBusy || isPlainSuccess ? "passive" : ""}`}>
      <div>
        {isBusy && <Busy />}
        {outcome && <p>{outcome.text}</p>}
        {outcome?.warnings.map((text) => <p key={text} class="warning">{printable(text)}</p>)}
        {failure && <p class="error">{failure}</p>}
      </div>
      {outcome?.undo && (
        <GuardedButton isLocked={isLocked} onPress={() => editor.undo()}>Undo</GuardedButton>
      )}
      {!isBusy && !isPlainSuccess && (
        <GuardedButton
          class="close"
          label="Dismiss"
          onPress={() => editor.dismiss()}
        >
          ×
        </GuardedButton>
      )}
    </div>
  );
}
