import { render } from "preact";
import { Api } from "./api.ts";
import { Feed } from "./feed.ts";
import { App } from "./views/app.tsx";

const feed = new Feed(new Api());
render(<App feed={feed} />, document.getElementById("page")!);
feed.start();
