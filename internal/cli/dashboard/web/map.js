// The picture of the nodes and their links.
import { arrange, byId, fill, refresh, set, shape } from "./dom.js";
import { LARGEST_RING, layout } from "./layout.js";
import { condition, hue, note } from "./model.js";

const SIGNS = { failed: "!", deferred: "II" };
const LABEL_ROOM = 62;
const LETTER_WIDTH = 8;

let dots = new Map();
let placed = { key: "", points: [] };

function linksOf(nodes) {
  const index = new Map(nodes.map((node, i) => [node.state === "offline" ? null : node.id, i]));
  const links = new Map();
  nodes.forEach((node, a) => {
    for (const b of node.state === "offline" ? [] : (node.links ?? []).map((id) => index.get(id))) {
      if (b !== undefined && b !== a) links.set(Math.min(a, b) * nodes.length + Math.max(a, b), [a, b]);
    }
  });
  return [...links.values()];
}

function curve(a, b, bend) {
  const [left, right] = a.x < b.x ? [a, b] : [b, a];
  const lean = bend * Math.min(1, 200 / Math.hypot(a.x - b.x, a.y - b.y));
  const x = (a.x + b.x) / 2 + lean * (right.y - left.y);
  const y = (a.y + b.y) / 2 - lean * (right.x - left.x);
  return `M${a.x} ${a.y}Q${x} ${y} ${b.x} ${b.y}`;
}

/** Returns how wide a name may be before it touches the one beside it. */
function labelWidth(points, widest) {
  const gaps = points.flatMap((a) => points.filter((b) => b !== a && Math.abs(a.y - b.y) < 16).map((b) => Math.abs(a.x - b.x)));
  return Math.min(widest, ...gaps);
}

/** Cuts from the middle, since names in a fleet tend to differ at the end. */
function shorten(name, letters) {
  const all = [...name];
  if (all.length <= letters) return name;
  const half = (letters - 1) / 2;
  return letters > 3 ? [...all.slice(0, Math.floor(half)), "\u2026", ...all.slice(-Math.ceil(half))].join("") : "";
}

function newDot(id, select) {
  const dot = shape("g");
  dot.append(shape("title"), shape("circle", { class: "ring" }), shape("circle", { class: "body" }));
  dot.append(shape("text", { class: "sign" }), shape("text", { class: "name" }));
  dot.onclick = () => select(id);
  return dot;
}

function drawDot(dot, node, point, { radius, letters, selected, dimmed }) {
  const [title, ring, body, sign, name] = dot.children;
  const state = condition(node);
  if (dot.dataset.hash && dot.dataset.hash !== node.hash && !matchMedia("(prefers-reduced-motion)").matches) {
    ring.animate({ scale: [0.8, 1.9], opacity: [0.9, 0], strokeWidth: [4, 1] }, { duration: 900, easing: "ease-out" });
  }
  dot.dataset.hash = node.hash;
  set(dot, { class: `dot ${state} ${hue(node.hash)}${selected ? " selected" : ""}${dimmed ? " dimmed" : ""}` });
  dot.style.translate = `${point.x}px ${point.y}px`;
  set(ring, { r: radius * 1.15 + 2 });
  set(body, { r: radius });
  const summary = [node.name, node.version, state, note(node)].filter(Boolean).join(" \u00b7 ");
  const label = shorten(node.name, letters);
  refresh(title, summary, () => summary);
  refresh(set(sign, { "font-size": radius * 1.05 }), state, () => SIGNS[state]);
  refresh(set(name, { y: radius * 1.15 + 16 }), label, () => label);
}

export function drawMap(nodes, selected, select) {
  const canvas = byId("canvas");
  canvas.classList.toggle("crowded", nodes.length > 40);
  const { width, height } = canvas.getBoundingClientRect();
  const links = linksOf(nodes);
  const room = Math.sqrt((width * height) / Math.max(nodes.length, 1));
  const radius = Math.max(4, Math.min(22, room / (nodes.length > 40 ? 4.5 : 6.5)));
  const margin = Math.min(56, room / 2);
  const labelled = room >= LABEL_ROOM;

  // A link that comes or goes moves nothing, so that the eye can stay on a node.
  const key = JSON.stringify([width, height, nodes.map((node) => node.id)]);
  if (placed.key !== key) {
    const top = radius + 20;
    const box = { x: margin, y: top, width: width - 2 * margin, height: height - 2 * top - (labelled ? 12 : 0) };
    const points = layout(nodes.length, links, box);
    placed = { key, points, letters: labelled ? Math.floor(labelWidth(points, 2 * margin) / LETTER_WIDTH) : 0 };
  }

  const chosen = nodes.findIndex((node) => node.id === selected);
  const own = links.filter((link) => link.includes(chosen));
  const near = new Set([chosen, ...own.flat()]);
  // In rows, a straight link would pass behind other nodes and seem to join them.
  const bend = nodes.length > LARGEST_RING ? 0.22 : 0;
  const path = (some) => some.map((link) => curve(...link.map((i) => placed.points[i]), bend)).join("");
  const opacity = Math.max(0.16, Math.min(1, 6 / Math.sqrt(links.length)));
  fill(byId("links"), shape("path", { d: path(links), opacity }), shape("path", { d: path(own), class: "own" }));

  dots = new Map(nodes.map((node) => [node.id, dots.get(node.id) ?? newDot(node.id, select)]));
  nodes.forEach((node, i) => {
    const dimmed = chosen >= 0 && !near.has(i);
    drawDot(dots.get(node.id), node, placed.points[i], { radius, letters: placed.letters, selected: i === chosen, dimmed });
  });
  arrange(byId("dots"), [...dots.values()]);
}
