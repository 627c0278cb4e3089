// An app's history, and the way back to an earlier release.
import { ask } from "./dialog.js";
import { button, chip, h } from "./dom.js";
import { ago } from "./format.js";
import { hue } from "./model.js";
import { send } from "./server.js";
import { mayPublish } from "./state.js";

/** @import { App, Release } from "./types.js" */

const VERBS = new Map([["publish", "published"], ["canary", "tried as a canary"], ["waves", "published in waves"], ["promote", "promoted"], ["rollback", "restored"]]);

/** @param {Release} release */
export const origin = ({ kind, at, by }) => `${VERBS.get(kind) ?? kind} ${ago(at)}${by ? ` by ${by}` : ""}`;

/**
 * Compares semantic versions, in which a prerelease comes before its version.
 * @param {string} a @param {string} b
 */
function isLower(a, b) {
  const [first, second] = [a, b].map((version) => version.split("+")[0].replace(/^[^-]*$/, "$&-\uffff"));
  return first.localeCompare(second, "en", { numeric: true }) < 0;
}

/** @param {App} app */
export const hasEarlierRelease = ({ history: [newest, ...earlier] }) =>
  earlier.some(({ hash, version, rolled_back }) => hash !== newest.hash && !rolled_back && !isLower(newest.version, version));

/** @param {App} app @param {string} version empty for one step back */
export function rollBack({ name, history: [newest] }, version) {
  ask({
    title: `Roll ${name} back to ${version || `the release before ${newest.version}`}?`,
    body: (refusals) => [
      h("p", `Every node that runs ${newest.version} will leave it at once, even one whose app is not ready. Pinned nodes stay as they are.`),
      refusals.includes("--discard-state") &&
        h("label.check", h("input#discard", { type: "checkbox", name: "discard" }), "Discard state: each node goes back to what it saved before the update"),
    ],
    verb: "Roll back",
    destructive: true,
    async proceed(typed) {
      await send("rollback", { app: name, seen: newest.hash, version, discard_state: typed("discard") !== "" });
      return `${name} is rolling back.`;
    },
  });
}

/** @param {App} app @param {Release} release @param {number} index */
function entry(app, release, index) {
  const { version } = release;
  const isLatestOfItsVersion = app.history.findIndex((other) => other.version === version) === index;
  return h("li", { key: release.at + release.hash, class: hue(release.hash) },
    h("div",
      h("strong", version),
      release.current ? chip("calm", "newest") : release.rolled_back && chip("absent", "rolled back"),
      h("small", origin(release)),
    ),
    mayPublish() && isLatestOfItsVersion && isLower(version, app.history[0].version) &&
      button(".quiet.rollback", "Roll back", () => rollBack(app, version), { "aria-label": `Roll back to ${version}` }),
  );
}

/** @param {App} app */
export const releases = (app) => h("section#releases",
  h("div.heading", h("h2", "Releases")),
  app.history.length ? h("ol#history", app.history.map((release, index) => entry(app, release, index))) : h("p.empty", "Nothing is published yet."),
);
