import { render } from "preact";
import { Api } from "./api.ts";
import { Poller } from "./poller.ts";
import { App } from "./views/app.tsx";

const poller = new Poller(new Api());
render(<App poller={poller} />, document.getElementById("page")!);
poller.start();
