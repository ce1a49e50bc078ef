import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { PollState } from "../poller.ts";
import { Busy } from "./dialog.tsx";

export function TokenForm({ onSubmit }: { onSubmit(token: string): Promise<PollState> }): VNode {
  const input = useRef<HTMLInputElement>(null);
  const [error, setError] = useState("");
  const [isBusy, setBusy] = useState(false);
  useLayoutEffect(() => input.current!.focus(), []);

  const submit = async (event: Event): Promise<void> => {
    event.preventDefault();
    const token = input.current!.value.trim();
    // The server accepts only such tokens, and a browser cannot put every character in a header.
    if (!/^[!-~]+$/.test(token)) return setError("A token is one word of printable ASCII.");
    setError("");
    setBusy(true);
    const { error } = await onSubmit(token);
    setBusy(false);
    if (error?.failure === "token") setError("The server does not accept this token.");
    input.current?.select();
  };
  return (
    <form class="panel sign-in" onSubmit={submit}>
      <h2>Sign in</h2>
      <p class="hint" id="token-hint">
        Enter the word in the server's{" "}
        <code>--token-file</code>. It is kept until you close this tab.
      </p>
      <label for="token">Token</label>
      <input
        ref={input}
        id="token"
        type="password"
        autocomplete="current-password"
        aria-describedby="token-hint"
        aria-invalid={error !== ""}
      />
      <div role="alert">{error && <p class="error">{error}</p>}</div>
      <div role="status">{isBusy && <Busy />}</div>
      <button type="submit" class="primary">Sign in</button>
    </form>
  );
}
