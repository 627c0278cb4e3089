// The settings and secrets of an app, or of one node. The server never sends a secret's value.
import { ask, field } from "./dialog.js";
import { button, chip, h } from "./dom.js";
import { counted, some } from "./format.js";
import { change } from "./records.js";
import { poll } from "./server.js";
import { mayPublish, nodesOf } from "./state.js";

/** @import { App, FleetNode, Setting } from "./types.js" */
/** @typedef {{app: App, node?: FleetNode}} Scope */

/** @param {Scope} scope @param {{key?: string, value?: string, secret?: boolean}} setting */
function set({ app, node }, { key, value = "", secret = false }) {
  // Names and tags are only claims, so a secret goes to the very ids that the question shows.
  const nodes = node ? [node] : secret ? nodesOf(app) : [];
  ask({
    title: `Set ${key ?? (secret ? "a secret" : "a value")} for ${(node ?? app).name}`,
    body: () => [
      key === undefined && field("input", "Key"),
      field("textarea", "Value", { class: secret && "secret", value, rows: 2, required: secret }),
      h("p", secret ? `It is encrypted to ${counted(nodes.length, "node")}, and this page never shows it:` : "The app gets it at once. Every member of the fleet can read it."),
      secret && h("ul#readers", { tabindex: 0 }, nodes.map(({ id, name }) => h("li", name, " ", h("code.soft", id)))),
    ],
    verb: "Set",
    proceed: (typed) => change(secret ? "secret" : "set", {
      app: app.name,
      nodes: nodes.map(({ id }) => id),
      key: key ?? typed("Key"),
      // As on the command line, a pasted secret loses its last line end.
      value: secret ? typed("Value").replace(/\n$/, "") : typed("Value"),
    }),
  });
}

/** @param {Scope} scope @param {string} key */
const unset = ({ app, node }, key) => ask({
  title: `Remove ${key} from ${(node ?? app).name}?`,
  body: () => h("p", node ? "The node goes back to the value that it was started with, or else the app's." : "The app loses the value at once, but for nodes that have a plain one of their own."),
  verb: "Remove",
  destructive: true,
  proceed: () => change("unset", { app: app.name, nodes: node ? [node.id] : [], key }),
});

/** @typedef {{setting: Setting, origin: string, lacking?: string, removable: boolean}} Row */

/**
 * Returns the app's value of one key and its secret, and names the nodes that differ.
 * @param {Setting[]} settings @returns {Row[]}
 */
function appRows(settings) {
  const owners = settings.flatMap(({ node }) => node ?? []);
  const shared = settings.filter(({ node }) => !node);
  if (shared.length === 0) return [{ setting: { ...settings[0], value: "" }, origin: `only on ${some(owners)}`, removable: false }];
  return shared.map((setting) => ({
    setting,
    origin: owners.length > 0 ? `another value on ${some(owners)}` : "",
    lacking: setting.lacking && `missing on ${some(setting.lacking)}`,
    removable: true,
  }));
}

/**
 * Returns the value of one key that holds on a node.
 * @param {Setting[]} settings @returns {Row[]}
 */
function nodeRows(settings) {
  const own = settings.find(({ secret, nodes }) => secret && nodes) ?? settings.find(({ node }) => node);
  if (own) return [{ setting: own, origin: own.secret ? "" : own.by ? "set for this node" : "from run --set", removable: Boolean(own.by) }];
  const shared = settings.find(({ secret }) => !secret);
  return [shared ? { setting: shared, origin: "set for the app", removable: false } : { setting: settings[0], origin: "", lacking: "missing on this node", removable: false }];
}

/** @param {Scope} scope @param {Row} row */
const entry = (scope, { setting, origin, lacking, removable }) => h("li", { key: setting.key },
  h("div",
    h("strong", setting.key),
    setting.secret ? chip("calm", "secret") : h("code", setting.value),
    origin && h("small", origin),
    lacking && h("small.warn", lacking),
  ),
  mayPublish() && button(".quiet.change", "Change", () => set(scope, setting), { "aria-label": `Change ${setting.key}` }),
  mayPublish() && button(".quiet.remove", "\u00d7", () => unset(scope, setting.key), { "aria-label": `Remove ${setting.key}`, disabled: !removable }),
);

/** @param {Scope} scope */
export function settings(scope) {
  const { app, node } = scope;
  const { value, error } = poll("settings", { app: app.name, ...(node && { node: node.id }) }, 5000);
  const list = /** @type {{settings: Setting[], conflicts: string[]} | undefined} */ (value);
  const rows = [...Map.groupBy(list?.settings ?? [], ({ key }) => key).values()].flatMap(node ? nodeRows : appRows);
  return h(node ? "div#settings.part" : "section#settings",
    h(node ? "div.subheading" : "div.heading",
      h(node ? "h3" : "h2", "Settings"),
      mayPublish() && button("#add-setting.quiet", "Add", () => set(scope, {}), { "aria-label": "Add a setting" }),
      mayPublish() && button("#add-secret.quiet", "Add secret", () => set(scope, { secret: true })),
    ),
    error && h("p.soft", error),
    list?.conflicts.map((conflict) => h("p.warn", conflict)),
    list && (rows.length > 0 ? h("ul", rows.map((row) => entry(scope, row))) : h("p.soft", "Nothing is set.")),
  );
}
