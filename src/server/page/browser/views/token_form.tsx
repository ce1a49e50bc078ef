import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { PollState } from "../poller.ts";

export function TokenForm({ onSubmit }: { onSubmit(token: string): Promise<PollState> }): VNode {
  const input = useRef<HTMLInputElement>(null);
  const [problem, setProblem] = useState("");
  useLayoutEffect(() => input.current!.focus(), []);

  const submit = async (event: Event): Promise<void> => {
    event.preventDefault();
    const token = input.current!.value.trim();
    // The server has no other kind, and a browser cannot put every character in a header.
    if (!/^[!-~]+$/.test(token)) return setProblem("A token is one word of printable ASCII.");
    setProblem("");
    if ((await onSubmit(token)).error) setProblem("The server does not accept this token.");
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
        aria-invalid={problem !== ""}
      />
      <div role="alert">{problem && <p class="problem">{problem}</p>}</div>
      <button type="submit" class="primary">Sign in</button>
    </form>
  );
}
