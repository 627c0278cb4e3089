// What the page knows of the fleet, and what the operator has chosen to look at.
import { compare } from "./format.js";

/** @import { App, Fleet, FleetNode } from "./types.js" */

export const state = {
  /** @type {"connecting" | "open" | "lost"} the connection to luat-go ui */
  connection: "connecting",
  /** @type {Fleet | undefined} */
  fleet: undefined,
  /** @type {App[]} by name */
  apps: [],
  /** @type {FleetNode[]} by name */
  nodes: [],
};

/** The choices are kept in the address, so they outlast a reload. */
export const choice = { app: "", node: "", search: "", view: "", level: "", text: "" };

/** @type {Map<string, Fleet | App | FleetNode>} */
const parts = new Map();

export const changes = new EventTarget();
export const redraw = () => void changes.dispatchEvent(new Event("change"));

export function readChoice() {
  const saved = new URLSearchParams(location.hash.slice(1));
  Object.assign(choice, Object.fromEntries(Object.keys(choice).map((key) => [key, saved.get(key) ?? ""])));
  redraw();
}

/** @param {Partial<typeof choice>} chosen */
export function choose(chosen) {
  Object.assign(choice, chosen);
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(choice).filter(([, value]) => value))}`);
  redraw();
}

export const forgetParts = () => parts.clear();

/** @param {Record<string, Fleet | App | FleetNode | null>} changed */
export function takeParts(changed) {
  for (const [key, part] of Object.entries(changed)) {
    if (part) parts.set(key, part);
    else parts.delete(key);
  }
  /** @param {string} prefix */
  const all = (prefix) => [...parts].filter(([key]) => key.startsWith(prefix)).map(([, part]) => part);
  const nodes = tellApart(/** @type {FleetNode[]} */ (all("node/")));
  const apps = new Map(/** @type {App[]} */ (all("app/")).map((app) => [app.name, app]));
  state.fleet = /** @type {Fleet} */ (parts.get("fleet"));
  state.nodes = nodes.sort((a, b) => compare(a.name, b.name));
  state.apps = [...new Set(nodes.map((node) => node.app))].filter(Boolean).sort(compare).map((name) => apps.get(name) ?? { name, history: [] });
  redraw();
}

/**
 * Adds its id to the name of each node that shares it.
 * @param {FleetNode[]} nodes
 */
function tellApart(nodes) {
  return [...Map.groupBy(nodes, (node) => node.name).values()]
    .flatMap((namesakes) => (namesakes.length > 1 ? namesakes.map((node) => ({ ...node, name: `${node.name} (${node.id})` })) : namesakes));
}

/** @returns {App} */
export function chosenApp() {
  /** @param {string | undefined} name */
  const named = (name) => state.apps.find((app) => app.name === name);
  return named(choice.app) ?? named(state.fleet?.app) ?? state.apps[0] ?? { name: "", history: [] };
}

export const chosenNode = () => state.nodes.find((node) => node.id === choice.node);

/** @param {App} app */
export const nodesOf = (app) => state.nodes.filter((node) => node.app === app.name);

/** Reports whether an action could reach the fleet. */
export const live = () => state.connection === "open" && !state.fleet?.cut_off && state.nodes.some((node) => node.state !== "offline");

export const mayPublish = () => live() && Boolean(state.fleet?.may_publish);
