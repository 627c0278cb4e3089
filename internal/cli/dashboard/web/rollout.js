// How far the newest release has come, and what the operator can do about it.
import { ask } from "./dialog.js";
import { button, chip, h } from "./dom.js";
import { counted } from "./format.js";
import { condition } from "./model.js";
import { hasEarlierRelease, origin, rollBack } from "./releases.js";
import { send } from "./server.js";
import { mayPublish, nodesOf } from "./state.js";

/** @import { App, FleetNode, Progress } from "./types.js" */

/** How a release has fared on a node, and the class that colours that. */
const TONES = {
  updated: "good", "on probation": "busy", updating: "busy", failed: "bad", "not ready": "warn",
  "in a later wave": "later", "held back": "later", pinned: "calm", offline: "absent",
};

/** @param {Progress} progress @param {FleetNode} node */
const waveOf = ({ nodes, waves }, { id }) => nodes.findIndex((wave) => wave.includes(id)) + 1 || waves;

/** @param {Progress} progress @param {number} wave */
const hasBegun = (progress, wave) => wave <= (progress.canary ? 1 : progress.wave);

/** @param {FleetNode} node @param {App} app @returns {keyof typeof TONES} */
function verdict(node, { history: [newest], progress }) {
  const state = condition(node);
  if (state === "failed" || progress?.failed.includes(node.id)) return "failed";
  if (state === "offline") return state;
  if (state === "running" && node.hash === newest.hash) return node.probation ? "on probation" : "updated";
  if (node.pinned) return "pinned";
  if (progress?.halted) return "held back";
  if (progress && !hasBegun(progress, waveOf(progress, node))) return "in a later wave";
  return state === "not ready" ? state : "updating";
}

/** @param {FleetNode[]} nodes @param {App} app */
function tally(nodes, app) {
  const groups = Map.groupBy(nodes, (node) => String(verdict(node, app)));
  return Object.entries(TONES).map(([label, tone]) => ({ label, tone, count: groups.get(label)?.length ?? 0 })).filter(({ count }) => count > 0);
}

/** @param {FleetNode[]} nodes @param {App} app */
const bar = (nodes, app) => h("div.bar", tally(nodes, app).map(({ label, tone, count }) => h("span", { key: label, class: tone, style: { flexGrow: count } })));

/** @param {Progress} progress @param {number} wave @returns {[string, string]} a class and a word */
function waveState(progress, wave) {
  if (progress.nodes[wave - 1].some((id) => progress.failed.includes(id))) return ["bad", "failed"];
  if (!hasBegun(progress, wave)) return ["calm", progress.halted ? "held back" : "waits"];
  if (wave < progress.wave || (progress.awaited.length === 0 && !progress.halted)) return ["good", "passed"];
  return progress.halted ? ["bad", "halted"] : ["busy", "under way"];
}

/** @param {App} app @param {Progress} progress */
function waves(app, progress) {
  const members = Map.groupBy(nodesOf(app), (node) => waveOf(progress, node));
  return h("ol#waves", progress.nodes.map((_, i) => {
    const [nodes, [tone, word]] = [members.get(i + 1) ?? [], waveState(progress, i + 1)];
    return h("li", { style: { flexGrow: Math.sqrt(nodes.length) } },
      h("div", h("strong", progress.canary ? ["Canary", "The rest"][i] : `Wave ${i + 1}`), " ", h("span.soft", counted(nodes.length, "node")), " ", h("em", { class: tone }, word)),
      bar(nodes, app),
    );
  }));
}

/** @param {App} app @param {Progress} progress */
function promote({ name, history: [newest] }, { canary }) {
  ask({
    title: `Promote ${name} ${newest.version}?`,
    body: () => h("p", canary ? `It is out on the nodes that match ${canary}.` : "This ends its waves.", " Every other node that is not pinned will update to it at once."),
    verb: "Promote",
    async proceed() {
      await send("promote", { app: name, seen: newest.hash });
      return `${name} ${newest.version} is going to every node.`;
    },
  });
}

/** @param {Progress} progress */
const explanation = ({ halted, reason, advice }) => h("p#halt.callout", { class: halted ? "bad" : "warn" },
  h("strong", halted ? "Halted: " : "Held up: ", reason),
  h("span", mayPublish() ? "" : "A publisher can ", advice.split("`").map((part, i) => (i % 2 ? h("code", part) : part))),
);

/** @param {App} app */
export function rollout(app) {
  const { history: [newest], progress } = app;
  if (!newest) return h("section#rollout", h("div.heading", h("h2#headline", app.name || "Waiting for an app")));
  const nodes = nodesOf(app);
  // A node's own status tells of a failure sooner than the fleet's records do.
  const failing = progress && (progress.halted || nodes.some((node) => node.state === "failed" && hasBegun(progress, waveOf(progress, node))));
  return h("section#rollout",
    h("div.heading",
      h("h2#headline", app.name, " ", newest.version),
      progress && (progress.halted ? chip("bad", "halted") : chip("busy", progress.canary ? "canary" : `wave ${progress.wave} of ${progress.waves}`)),
      h("span.soft.origin", origin(newest)),
      mayPublish() && h("div.actions",
        hasEarlierRelease(app) && button("#rollback", "Roll back", () => rollBack(app, ""), { class: failing && "primary bad" }),
        progress && !failing && button("#promote", "Promote", () => promote(app, progress), { class: progress.canary && "primary" }),
      ),
    ),
    progress?.reason && explanation(progress),
    progress ? waves(app, progress) : bar(nodes, app),
    h("ul#progress", tally(nodes, app).map(({ label, tone, count }) => h("li", { key: label, class: tone }, h("b", count), " ", label))),
  );
}
