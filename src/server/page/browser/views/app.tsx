// The whole page: the form for the token, or the fleet with its dialogs.
import type { VNode } from "preact";
import { useLayoutEffect, useMemo, useState } from "preact/hooks";
import { Editor } from "../editor.ts";
import type { Fleet } from "../fleet.ts";
import type { Poller } from "../poller.ts";
import { counted } from "../words.ts";
import { Confirmation } from "./confirmation.tsx";
import { Details } from "./details.tsx";
import type { Controls } from "./dialog.tsx";
import { describeOutage, Header, SearchBox } from "./header.tsx";
import { NewMap } from "./new_map.tsx";
import { type Filter, NO_FILTER, Overview } from "./overview.tsx";
import { Toast } from "./toast.tsx";
import { TokenForm } from "./token_form.tsx";

/** In place of the name of a slot or modem, this opens the sheet for a new map. */
const NEW_MAP = "new map";

export function App({ poller }: { poller: Poller }): VNode {
  const { fleet, error } = useStateOf(poller);
  // What the operator has typed, opened or been told is state of `Dashboard`, so it goes with the data.
  if (fleet) return <Dashboard poller={poller} fleet={fleet} />;
  return (
    <>
      <Header poller={poller} />
      <main>
        {error?.failure === "token" && <TokenForm onSubmit={(token) => poller.signIn(token)} />}
        {!error && <p class="hint">Loading…</p>}
      </main>
    </>
  );
}

function Dashboard({ poller, fleet }: { poller: Poller; fleet: Fleet }): VNode {
  const [editor] = useState(() => new Editor(poller));
  const { isBusy = false, question, outcome, failure } = useStateOf(editor);
  const [filter, setFilter] = useState<Filter>(NO_FILTER);
  /** Each opening is a new object with a new key, so that nothing is left over from the last. */
  const [sheet, setSheet] = useState<{ name: string; key: symbol }>();
  const [open] = useState(() => (name: string) => {
    editor.dismiss();
    setSheet({ name, key: Symbol() });
  });
  const close = (): void => {
    editor.dismiss();
    setSheet(undefined);
  };
  useLayoutEffect(() => outcome && setSheet(undefined), [outcome]);

  // Opening a dialog must not go through thousands of tiles.
  const overview = useMemo(
    () => <Overview fleet={fleet} filter={filter} onFilter={setFilter} onOpen={open} />,
    [fleet, filter],
  );
  const outage = describeOutage(poller.state);
  const controls: Controls = {
    isLocked: isBusy || outage !== "",
    isCovered: question !== undefined,
    isBusy,
    errors: [failure ?? "", outage].filter(Boolean),
    onChange: (change) => editor.request(change),
  };
  const common = { key: sheet?.key, fleet, controls, onClose: close };
  return (
    <>
      <Header poller={poller} isCovered={sheet !== undefined}>
        <SearchBox typed={filter.typed} onType={(typed) => setFilter({ ...filter, typed })} />
        <div class="tools">
          <button
            type="button"
            class={`count ${fleet.problemCount > 0 ? "some" : ""}`}
            aria-pressed={filter.onlyProblems}
            onClick={() => setFilter({ ...NO_FILTER, onlyProblems: !filter.onlyProblems })}
          >
            {counted(fleet.problemCount, "problem")}
          </button>
          <button
            type="button"
            aria-haspopup="dialog"
            data-focus-fallback
            onClick={() => open(NEW_MAP)}
          >
            New map
          </button>
        </div>
      </Header>
      <main class={outage ? "stale" : undefined}>
        {overview}
      </main>
      {sheet &&
        (sheet.name === NEW_MAP
          ? <NewMap {...common} />
          : <Details name={sheet.name} api={poller.api} {...common} />)}
      {question && <Confirmation question={question} onAnswer={(isYes) => editor.answer(isYes)} />}
      <div role="status">{!sheet && <Toast editor={editor} isLocked={controls.isLocked} />}</div>
    </>
  );
}

/** The state of a poller or an editor. The component is drawn again when it changes. */
function useStateOf<T>(source: { state: T; onChange(): void }): T {
  const [, setState] = useState(source.state);
  useLayoutEffect(() => void (source.onChange = () => setState(source.state)), [source]);
  return source.state;
}
