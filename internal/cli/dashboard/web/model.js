// What a node's status means to the person who looks at it.
import { ago, make } from "./dom.js";

const HUES = 5;
const hues = new Map();

/** Returns the class that colours a release. Releases that follow each other differ, and none changes colour. */
export function hue(hash) {
  if (!hash) return "hue-none";
  if (!hues.has(hash)) hues.set(hash, hues.size % HUES);
  return `hue-${hues.get(hash)}`;
}

export const versionLabel = ({ version, hash }) => make(`span.version.${hue(hash)}`, version || "no app");

// The worst comes first.
export const CONDITIONS = ["failed", "offline", "deferred", "updating", "waiting", "running"];

export function condition(node) {
  if (node.state !== "failed" && node.state !== "offline" && node.pending) return "deferred";
  return CONDITIONS.includes(node.state) ? node.state : "waiting";
}

export function conditionLabel(node) {
  const state = condition(node);
  return make(`span.chip.${state}`, state === "updating" ? node.stage || state : state);
}

export function note(node) {
  if (node.error) return node.error;
  if (node.state === "offline") return node.last_seen ? `last seen ${ago(node.last_seen)}` : "";
  if (node.pending) return `puts off ${node.pending}: ${node.reason || "not ready"}`;
  if (node.stage === "fetching" && node.size) return `${Math.floor((100 * (node.fetched ?? 0)) / node.size)}% fetched`;
  return node.reason || node.notice || (node.probation ? "on probation" : "");
}

export const tags = (node) => Object.entries(node.tags ?? {}).map(([key, value]) => `${key}=${value}`);

export const { compare } = new Intl.Collator(undefined, { numeric: true });

export function problemsFirst(a, b) {
  const hasProblem = (node) => Boolean(node.error) || node.errors + node.dead > 0;
  return CONDITIONS.indexOf(condition(a)) - CONDITIONS.indexOf(condition(b)) || hasProblem(b) - hasProblem(a) || compare(a.name, b.name);
}
