import { render } from "preact";
import { Api } from "./api.ts";
import { Poller } from "./poller.ts";
import { App } from "./views/app.tsx";
import { keepFocus } from "./views/focus.ts";
import { watchTaps } from "./views/guarded_button.tsx";

const poller = new Poller(new Api());
const root = document.getElementById("page")!;
keepFocus(root);
watchTaps();
render(<App poller={poller} />, root);
poller.start();
