import { readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";

import js from "@eslint/js";
import globals from "globals";

// The page's files are joined into one script. So each is linted with the others behind it, which
// shows the names that none of them defines or uses. Only its own lines are reported.
const withItsSiblings = {
  meta: { name: "with-its-siblings" },
  preprocess(text, path) {
    const folder = dirname(path);
    const siblings = readdirSync(folder).filter((name) => name.endsWith(".js") && name !== basename(path));
    return [[text, ...siblings.map((name) => readFileSync(join(folder, name), "utf8"))].join("\n")];
  },
  postprocess([messages], path) {
    const ownLines = readFileSync(path, "utf8").split("\n").length;
    return messages.filter((message) => message.fatal || message.line <= ownLines);
  },
};

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    // A browser defines these, so a forgotten local of such a name would pass as defined.
    rules: { "no-restricted-globals": ["error", "event", "length", "name", "status", "top"] },
  },
  { files: ["stream_retention/outputs/page/*.js"], processor: withItsSiblings },
  {
    files: ["plugins/browser/*.js"],
    languageOptions: { sourceType: "script" },
    // It must never disturb the page that it runs in, and has no room for comments.
    rules: { "no-empty": ["error", { allowEmptyCatch: true }] },
  },
];
