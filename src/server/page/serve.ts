// The files of the server's page. They hold no data, so they need no token.
import script from "../../../build/page.js" with { type: "text" };
import icon from "./browser/icon.svg" with { type: "text" };
import html from "./browser/index.html" with { type: "text" };
import baseStyle from "./browser/styles/base.css" with { type: "text" };
import messageStyle from "./browser/styles/messages.css" with { type: "text" };
import sheetStyle from "./browser/styles/sheet.css" with { type: "text" };
import tileStyle from "./browser/styles/tiles.css" with { type: "text" };

const FILES = new Map([
  ["/", { type: "text/html", body: html }],
  ["/icon.svg", { type: "image/svg+xml", body: icon }],
  ["/page.css", { type: "text/css", body: baseStyle + messageStyle + tileStyle + sheetStyle }],
  ["/page.js", { type: "text/javascript", body: script }],
]);

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

/** The answer to a GET of `path`, if that is a file of the page. */
export function servePage(path: string): Response | undefined {
  const file = FILES.get(path);
  return file && new Response(file.body, {
    headers: {
      "content-type": `${file.type}; charset=utf-8`,
      "content-security-policy": CONTENT_SECURITY_POLICY,
      "x-content-type-options": "nosniff",
      "referrer-policy": "same-origin",
      "cache-control": "no-cache",
    },
  });
}
