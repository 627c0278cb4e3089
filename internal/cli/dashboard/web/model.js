// What a node's status means to the person who looks at it.
import { chip, h } from "./dom.js";
import { ago, counted } from "./format.js";

/** @import { FleetNode } from "./types.js" */

const HUES = 5;
/** @type {Map<string, number>} */
const hues = new Map();

/**
 * Returns the class that colours a release. Releases that follow each other differ, and none changes colour.
 * @param {string} hash
 */
export function hue(hash) {
  if (!hash) return "hue-none";
  if (!hues.has(hash)) hues.set(hash, hues.size % HUES);
  return `hue-${hues.get(hash)}`;
}

/** @param {{version: string, hash: string}} release */
export const versionLabel = ({ version, hash }) => h("span.version", { class: hue(hash) }, version || "none");

/** The conditions of a node, the worst first, and the class that colours each. */
const TONES = { failed: "bad", offline: "absent", "not ready": "warn", updating: "busy", waiting: "calm", running: "good" };

/** @param {FleetNode} node @returns {keyof typeof TONES} */
export function condition({ state, pending }) {
  if (state === "failed" || state === "offline") return state;
  if (pending) return "not ready";
  return state === "running" || state === "updating" ? state : "waiting";
}

/** @param {FleetNode} node */
export const tone = (node) => TONES[condition(node)];

/** @param {FleetNode} node */
export const conditionLabel = (node) => chip(tone(node), (condition(node) === "updating" && node.stage) || condition(node));

/** @param {FleetNode} node */
export function note(node) {
  if (node.state === "offline") return [node.last_seen && `last seen ${ago(node.last_seen)}`, node.error].filter(Boolean).join(": ");
  if (node.error) return node.error;
  if (node.pending) return `puts off ${node.pending}: ${node.reason || "not ready"}`;
  if (node.stage === "fetching" && node.size) return `${Math.floor((100 * (node.fetched ?? 0)) / node.size)}% fetched`;
  const upgrading = node.upgrade?.stage !== "skipped" && upgradeNote(node);
  return node.reason || upgrading || node.notice || (node.probation ? "on probation" : "");
}

/**
 * Says where a node stands with an upgrade of luat-go that it has not finished.
 * @param {FleetNode} node
 */
export function upgradeNote({ upgrade }) {
  if (!upgrade || upgrade.stage === "done") return "";
  return [`luat-go ${upgrade.version ?? "rollback"}`, upgrade.stage, upgrade.reason].filter(Boolean).join(": ");
}

/**
 * What asks for the operator's attention, the worst first. A search for the label finds the nodes.
 * @type {{label: string, tone: string, has: (node: FleetNode) => boolean}[]}
 */
export const PROBLEMS = [
  { label: "failed", tone: "bad", has: (node) => node.state === "failed" },
  { label: "with dead letters", tone: "bad", has: (node) => node.dead_letters > 0 },
  { label: "with warnings", tone: "warn", has: (node) => node.state !== "offline" && Boolean(node.warnings?.length || node.upgrade?.stage === "failed" || (node.error && node.state !== "failed")) },
  { label: "with errors", tone: "warn", has: (node) => node.errors > 0 },
  { label: "offline", tone: "absent", has: (node) => node.state === "offline" },
];

/**
 * Returns a node's place in a list that has the problems first.
 * @param {FleetNode} node
 */
export function rank(node) {
  const problem = PROBLEMS.findIndex(({ has }) => has(node));
  return problem >= 0 ? problem : PROBLEMS.length + Object.keys(TONES).indexOf(condition(node));
}

/** @param {FleetNode} node */
export const counters = (node) => [
  node.dead_letters > 0 && chip("bad", counted(node.dead_letters, "dead letter")),
  node.errors > 0 && chip("warn", counted(node.errors, "error")),
  node.dead > node.dead_letters && chip("warn", `${counted(node.dead - node.dead_letters, "message")} lost`),
  node.held > 0 && chip("calm", `${node.held.toLocaleString()} held`),
  node.queued > 0 && chip("calm", `${node.queued.toLocaleString()} queued`),
];

/** @param {FleetNode} node */
export const tags = (node) => Object.entries(node.tags ?? {}).map(([key, value]) => `${key}=${value}`);
