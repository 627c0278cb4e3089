// The list of nodes, and the search over all apps.
import { button, chip, find, h, valueOf } from "./dom.js";
import { map } from "./map.js";
import { PROBLEMS, condition, conditionLabel, counters, note, rank, tags, versionLabel } from "./model.js";
import { choice, choose, state } from "./state.js";

/** @import { App, FleetNode } from "./types.js" */

/** The one row that Tab stops at. The arrow keys lead to the others. */
let tabStop = "";

/** @param {FleetNode} node */
const select = ({ id, app }) => choose(id === choice.node ? { node: "" } : { node: id, app: app || choice.app });

/** @param {FleetNode} node @param {string[]} words */
function matches(node, words) {
  const problems = PROBLEMS.filter(({ has }) => has(node)).map(({ label }) => label);
  const text = [node.name, node.id, node.app, node.version, condition(node), node.pinned ? "pinned" : "", ...problems, ...tags(node)].join(" ").toLowerCase();
  return words.every((word) => text.includes(word));
}

/** @param {KeyboardEvent} event */
function moveFocus(event) {
  const rows = [...document.querySelectorAll(/** @type {"button"} */ ("#rows button"))];
  const at = rows.indexOf(/** @type {HTMLButtonElement} */ (event.target));
  const to = new Map([["ArrowDown", at + 1], ["ArrowUp", at - 1], ["Home", 0], ["End", rows.length - 1]]).get(event.key);
  if (to === undefined || (at < 0 && event.key !== "ArrowDown")) return;
  event.preventDefault();
  (to < 0 ? find("#node-filter") : rows[to])?.focus();
}

/** @param {FleetNode} node @param {App} app @param {boolean} isTabStop */
function row(node, app, isTabStop) {
  const selected = node.id === choice.node;
  return h("tr", { key: node.id, class: selected && "selected", onclick: () => select(node) },
    h("td.who", h("div",
      h("button.name", { tabindex: isTabStop ? 0 : -1, "aria-expanded": String(selected), onfocus: () => (tabStop = node.id) }, node.name),
      h("small", [node.app !== app.name && node.app, app.progress && node.wave && `wave ${node.wave}`, ...tags(node)].filter(Boolean).join(" \u00b7 ")),
    )),
    h("td", conditionLabel(node)),
    h("td", versionLabel(node), node.pinned && chip("calm", "pinned")),
    h("td.note",
      counters(node),
      note(node) && h("span", { class: node.error && "bad" }, note(node)),
      node.warnings?.map(({ what }) => h("span.warn", what)),
    ),
  );
}

/** @param {FleetNode[]} nodes @param {App} app */
function list(nodes, app) {
  if (nodes.length === 0) return h("p.empty", choice.search ? "No node of any app matches." : "No nodes yet.");
  const stop = nodes.find(({ id }) => id === tabStop) ?? nodes[0];
  return h("div.scroll", h("table",
    h("thead", h("tr", ["Node", "State", "Version", "Note"].map((name) => h("th", name)))),
    h("tbody#rows", { onkeydown: moveFocus }, nodes.map((node) => row(node, app, node === stop))),
  ));
}

/** @param {App} app */
export function nodes(app) {
  const words = choice.search.toLowerCase().split(/\s+/).filter(Boolean);
  const shown = state.nodes.filter((node) => (words.length ? matches(node, words) : node.app === app.name || !node.app));
  const asMap = choice.view === "map";
  return h("section#nodes",
    h("div.heading",
      h("h2", "Nodes ", h("span.soft", shown.length)),
      h("div.switch",
        button("#as-list", "List", () => choose({ view: "" }), { "aria-pressed": String(!asMap) }),
        button("#as-map", "Map", () => choose({ view: "map" }), { "aria-pressed": String(asMap) }),
      ),
      h("input#node-filter", {
        type: "search", placeholder: "Name, tag or state", "aria-label": "Search the nodes of all apps", "aria-keyshortcuts": "/", value: choice.search,
        oninput: (/** @type {Event} */ event) => choose({ search: valueOf(event) }), onkeydown: moveFocus,
      }),
    ),
    asMap ? map(shown, select) : list(shown.sort((a, b) => rank(a) - rank(b)), app),
  );
}
