// The picture of the nodes and their links.
import { arrange, byId, fill, refresh, set, shape } from "./dom.js";
import { layout } from "./layout.js";
import { condition, hue, note } from "./model.js";

const SIGNS = { failed: "!", deferred: "\u2016" };
const LABEL_ROOM = 62;
const LETTER_WIDTH = 7;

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
  const label = node.name.length > letters ? node.name.slice(0, letters && letters - 1) + (letters ? "\u2026" : "") : node.name;
  refresh(title, summary, () => summary);
  refresh(set(sign, { "font-size": radius * 1.2 }), state, () => SIGNS[state]);
  refresh(set(name, { y: radius * 1.15 + 16 }), label, () => label);
}

export function drawMap(nodes, selected, select) {
  const canvas = byId("canvas");
  canvas.classList.toggle("crowded", nodes.length > 40);
  const { width, height } = canvas.getBoundingClientRect();
  const links = linksOf(nodes);
  const room = Math.sqrt((width * height) / Math.max(nodes.length, 1));
  const radius = Math.max(4, Math.min(22, room / 5.5));
  const margin = Math.min(56, room / 2);
  const labelled = room >= LABEL_ROOM;

  // A link that comes or goes moves nothing, so that the eye can stay on a node.
  const key = JSON.stringify([width, height, nodes.map((node) => node.id)]);
  if (placed.key !== key) {
    const top = radius + 20;
    const box = { x: margin, y: top, width: width - 2 * margin, height: height - 2 * top - (labelled ? 12 : 0) };
    placed = { key, points: layout(nodes.length, links, box) };
  }

  const chosen = nodes.findIndex((node) => node.id === selected);
  const own = links.filter((link) => link.includes(chosen));
  const near = new Set([chosen, ...own.flat()]);
  const path = (some) => some.map((link) => "M" + link.map((i) => `${placed.points[i].x} ${placed.points[i].y}`).join("L")).join("");
  const opacity = Math.max(0.16, Math.min(1, 6 / Math.sqrt(links.length)));
  fill(byId("links"), shape("path", { d: path(links), opacity }), shape("path", { d: path(own), class: "own" }));

  dots = new Map(nodes.map((node) => [node.id, dots.get(node.id) ?? newDot(node.id, select)]));
  const letters = labelled ? Math.floor(Math.min(room * 0.8, 2 * margin) / LETTER_WIDTH) : 0;
  nodes.forEach((node, i) => {
    const dimmed = chosen >= 0 && !near.has(i);
    drawDot(dots.get(node.id), node, placed.points[i], { radius, letters, selected: i === chosen, dimmed });
  });
  arrange(byId("dots"), [...dots.values()]);
}
