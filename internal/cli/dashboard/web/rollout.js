// How far the newest release has come, and what the operator can do about it.
import { ask } from "./dialog.js";
import { button, chip, h } from "./dom.js";
import { condition } from "./model.js";
import { hasEarlierRelease, origin, rollBack } from "./releases.js";
import { send } from "./server.js";
import { mayPublish, nodesOf } from "./state.js";

/** @import { App, FleetNode, Release } from "./types.js" */

/** How a release has fared on a node, and the class that colours that. */
const TONES = { updated: "good", "on probation": "busy", updating: "busy", failed: "bad", "not ready": "warn", "in a later wave": "later", pinned: "calm", offline: "absent" };

/** @param {FleetNode} node @param {Release} newest @returns {keyof typeof TONES} */
function verdict(node, newest) {
  const state = condition(node);
  if (state === "offline" || state === "failed") return state;
  if (state === "running" && node.hash === newest.hash) return node.probation ? "on probation" : "updated";
  if (node.pinned) return "pinned";
  if (node.spared) return "in a later wave";
  return state === "not ready" ? state : "updating";
}

/** @param {FleetNode[]} nodes @param {Release} newest */
function tally(nodes, newest) {
  const groups = Map.groupBy(nodes, (node) => String(verdict(node, newest)));
  return Object.entries(TONES).map(([label, tone]) => ({ label, tone, count: groups.get(label)?.length ?? 0 })).filter(({ count }) => count > 0);
}

/** @param {ReturnType<typeof tally>} counts */
const bar = (counts) => h("div.bar", counts.map(({ label, tone, count }) => h("span", { key: label, class: tone, style: { flexGrow: count } })));

/** @param {App} app */
function promote({ name, history: [newest] }) {
  ask({
    title: `Promote ${name} ${newest.version}?`,
    body: () => h("p", `It runs on the nodes that match ${newest.canary}. Every other node will update to it.`),
    verb: "Promote",
    async proceed() {
      await send("promote", { app: name, seen: newest.hash });
      return `${name} ${newest.version} is going to every node.`;
    },
  });
}

/** @param {App} app */
export function rollout(app) {
  const [newest] = app.history;
  if (!newest) return h("section#rollout", h("div.heading", h("h2#headline", app.name || "Waiting for an app")));
  const nodes = nodesOf(app);
  const counts = tally(nodes, newest);
  const failed = newest.canary && nodes.find((node) => !node.spared && node.error && node.hash !== newest.hash);
  return h("section#rollout",
    h("div.heading",
      h("h2#headline", app.name, " ", newest.version),
      newest.canary && chip(failed ? "bad" : "busy", failed ? "halted" : "canary"),
      h("span.soft.origin", origin(newest)),
      mayPublish() && h("div.actions",
        hasEarlierRelease(app) && button("#rollback", "Roll back", () => rollBack(app, ""), { class: failed && "primary bad" }),
        newest.canary && !failed && button("#promote.primary", "Promote", () => promote(app)),
      ),
    ),
    failed && h("p#halt.callout.bad", h("strong", `Failed on ${failed.name}: ${failed.error}`)),
    bar(counts),
    h("ul#progress", counts.map(({ label, tone, count }) => h("li", { key: label, class: tone }, h("b", count), " ", label))),
  );
}
