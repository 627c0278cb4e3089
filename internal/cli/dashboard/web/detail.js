// All about the selected node.
import { button, chip, find, h } from "./dom.js";
import { counted, duration } from "./format.js";
import { messages } from "./messages.js";
import { conditionLabel, counters, note, upgradeNote, versionLabel } from "./model.js";
import { pinButton, tagList } from "./records.js";
import { settings } from "./settings.js";
import { choose, state } from "./state.js";
import { vitals } from "./vitals.js";

/** @import { App, FleetNode } from "./types.js" */

let revealed = "";

export function closeDetail() {
  find("#rows .selected button")?.focus();
  choose({ node: "" });
}

/**
 * Runs after the page is drawn. On a phone the panel of a node that was just selected is out of sight.
 * @param {FleetNode | undefined} node
 */
export function revealDetail(node) {
  const heading = node && node.id !== revealed && find("#detail .heading");
  if (heading) heading.scrollIntoView({ block: heading.getBoundingClientRect().top > innerHeight / 2 ? "start" : "nearest" });
  revealed = node?.id ?? "";
}

/** @param {FleetNode} node */
function facts(node) {
  const { runtime, machine: { uptime, clock_offset: offset } = {} } = node;
  const links = state.nodes.filter(({ id }) => node.links?.includes(id));
  return h("dl.part", Object.entries({
    Runs: node.hash && `${node.app} ${node.version} (${node.hash.slice(0, 8)})`,
    Wave: node.wave,
    Runtime: runtime && `luat-go ${runtime.version}, ${runtime.os}/${runtime.arch}`,
    Upgrade: upgradeNote(node),
    Uptime: uptime !== undefined && duration(uptime),
    Clock: offset !== undefined && (Math.abs(offset) < 1 ? "agrees with this machine's" : `${duration(Math.abs(offset))} ${offset > 0 ? "ahead" : "behind"}`),
    Id: node.id,
    Address: node.addrs?.join(", "),
    Exports: node.exports?.join(", "),
    Swaps: node.swaps > 0 && `${counted(node.swaps, "update")}; the last paused it for ${(node.pause * 1000).toFixed(1)} ms`,
    Links: links.map(({ name }) => name).join(", "),
  }).flatMap(([label, value]) => (value ? [h("dt", label), h("dd", value)] : [])));
}

/** @param {FleetNode} node @param {App} app */
export const detail = (node, app) => h("section#detail", { key: node.id },
  h("div.heading", h("h2", node.name), pinButton(node), button("#close.quiet", "Close", closeDetail, { "aria-keyshortcuts": "Escape" })),
  h("div.summary", conditionLabel(node), versionLabel(node), node.pinned && chip("calm", "pinned"), counters(node)),
  note(node) && h("div.callout", { class: node.error ? "bad" : "calm" }, h("strong", note(node)), node.traceback && h("pre", node.traceback)),
  node.notice && node.notice !== note(node) && h("p.callout.calm", node.notice),
  node.warnings?.map(({ what, advice }) => h("p.callout.warn", h("strong", what), h("span", advice))),
  messages(node),
  vitals(node),
  tagList(node),
  app.name && app.name === node.app && settings({ app, node }),
  facts(node),
);
