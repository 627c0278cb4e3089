// The picture of the nodes and their links. It has the whole fleet, since links cross from one app to another.
import { find, h } from "./dom.js";
import { LARGEST_RING, layout } from "./layout.js";
import { condition, hue, note, tone, versionLabel } from "./model.js";
import { shorten } from "./names.js";
import { choice, redraw, state } from "./state.js";

/** @import { FleetNode } from "./types.js" */
/** @import { Link, Point } from "./layout.js" */

const SIGNS = new Map([["failed", "!"], ["not ready", "II"]]);
const LABEL_ROOM = 58;
const LETTER_WIDTH = 7.5;

let size = { width: 0, height: 0 };
/** @type {{key: string, points: Point[], radius: number, letters: number} | undefined} */
let placed;

const observer = new ResizeObserver(([{ contentRect: { width, height } }]) => {
  size = { width, height };
  redraw();
});
/** @type {HTMLElement | null} */
let observed = null;

/** Runs after the page is drawn. */
export function measureMap() {
  const canvas = find("#canvas");
  if (canvas === observed) return;
  observer.disconnect();
  if (canvas) observer.observe(canvas);
  observed = canvas;
}

/** @param {FleetNode[]} nodes @returns {Link[]} */
function linksOf(nodes) {
  const index = new Map(nodes.flatMap((node, i) => (node.state === "offline" ? [] : [[node.id, i]])));
  /** @type {Map<number, Link>} */
  const links = new Map();
  for (const a of index.values()) {
    for (const b of (nodes[a].links ?? []).map((id) => index.get(id))) {
      if (b !== undefined && b !== a) links.set(Math.min(a, b) * nodes.length + Math.max(a, b), [a, b]);
    }
  }
  return [...links.values()];
}

/** @param {Point} a @param {Point} b @param {number} bend */
function curve(a, b, bend) {
  const [left, right] = a.x < b.x ? [a, b] : [b, a];
  const lean = bend * Math.min(1, 200 / Math.hypot(a.x - b.x, a.y - b.y));
  const x = (a.x + b.x) / 2 + lean * (right.y - left.y);
  const y = (a.y + b.y) / 2 - lean * (right.x - left.x);
  return `M${a.x} ${a.y}Q${Math.round(x)} ${Math.round(y)} ${b.x} ${b.y}`;
}

/**
 * Returns how wide a name may be before it touches the one beside it.
 * @param {Point[]} points @param {number} widest
 */
function labelWidth(points, widest) {
  const gaps = points.flatMap((a) => points.filter((b) => b !== a && Math.abs(a.y - b.y) < 16).map((b) => Math.abs(a.x - b.x)));
  return Math.min(widest, ...gaps);
}

/**
 * A link that comes or goes moves nothing, so that the eye can stay on a node.
 * @param {FleetNode[]} nodes @param {Link[]} links
 */
function place(nodes, links) {
  const { width, height } = size;
  const key = JSON.stringify([width, height, nodes.map((node) => node.id)]);
  if (placed?.key === key) return placed;
  const room = Math.sqrt((width * height) / nodes.length);
  const labelled = room >= LABEL_ROOM;
  const radius = Math.max(4, Math.min(18, room / (labelled ? 7.5 : 4.5)));
  const margin = Math.min(70, room * 0.6);
  const top = radius + 14;
  const box = { x: margin, y: top, width: width - 2 * margin, height: height - 2 * top - (labelled ? 12 : 0) };
  const points = layout(nodes.length, links, box).map(({ x, y }) => ({ x: Math.round(x), y: Math.round(y) }));
  placed = { key, points, radius, letters: labelled ? Math.floor(labelWidth(points, 2 * margin) / LETTER_WIDTH) : 0 };
  return placed;
}

/** @param {FleetNode[]} shown @param {(node: FleetNode) => void} select */
function picture(shown, select) {
  const { nodes } = state;
  const links = linksOf(nodes);
  const { points, radius, letters } = place(nodes, links);
  const labels = shorten(nodes.map(({ name }) => name), letters);
  const chosen = nodes.findIndex((node) => node.id === choice.node);
  const own = links.filter((link) => link.includes(chosen));
  const bright = new Set(chosen < 0 ? shown : [chosen, ...own.flat()].map((i) => nodes[i]));
  // In rows, a straight link would pass behind other nodes and seem to join them.
  const bend = nodes.length > LARGEST_RING ? 0.22 : 0;
  /** @param {Link[]} some */
  const path = (some) => some.map(([a, b]) => curve(points[a], points[b], bend)).join("");
  return h("svg#map", { role: "img", "aria-label": "The nodes and their links" },
    h("path#links", { d: path(links), "stroke-opacity": Math.max(0.4, Math.min(1, 6 / Math.sqrt(links.length))) }),
    h("path#own-links", { d: path(own) }),
    nodes.map((node, i) => {
      const label = labels.get(node.name) ?? "";
      const classes = [tone(node), hue(node.hash), i === chosen && "selected", !bright.has(node) && "dimmed"];
      return h("g.dot", { key: node.id, class: classes.filter(Boolean).join(" "), transform: `translate(${points[i].x} ${points[i].y})`, onclick: () => select(node) },
        h("title", [node.name, `${node.app} ${node.version}`.trim(), condition(node), note(node)].filter(Boolean).join(" \u00b7 ")),
        h("circle.ring", { r: radius * 1.15 + 2 }),
        h("circle.body", { r: radius }),
        h("text.sign", { "font-size": radius * 1.1 }, SIGNS.get(condition(node))),
        label.length <= letters && h("text.name", { y: radius * 1.15 + 15 }, label),
      );
    }),
  );
}

/** @param {FleetNode[]} shown the nodes that stand out @param {(node: FleetNode) => void} select */
export const map = (shown, select) => [
  h("div#canvas", { class: state.nodes.length > 24 && "crowded" }, size.width > 0 && state.nodes.length > 0 && picture(shown, select)),
  h("ul#legend", [...Map.groupBy(shown, ({ hash }) => hash).values()].map((group) => h("li", versionLabel(group[0]), ` on ${group.length}`))),
];
