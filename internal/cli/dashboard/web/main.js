// Follows the server's events, and keeps the page in step with them.
import { byId, fill, make, refresh } from "./dom.js";
import { addToLog, clearLog, drawLog } from "./log.js";
import { drawMap } from "./map.js";
import { compare, hue } from "./model.js";
import { drawDetail, drawNodes } from "./nodes.js";
import { drawRollout, drawTotals } from "./overview.js";
import { drawReleases } from "./releases.js";

let view;
let selected;
let scheduled = false;
let fleetChanged = false;

function select(id) {
  selected = selected === id ? undefined : id;
  redraw();
  requestAnimationFrame(() => byId("detail").scrollIntoView({ block: "nearest" }));
}

/** Adds its id to the name of each node that shares it. */
function tellApart(nodes) {
  for (const namesakes of Map.groupBy(nodes, (node) => node.name).values()) {
    if (namesakes.length > 1) for (const node of namesakes) node.name += ` (${node.id})`;
  }
}

function chooseApp() {
  const apps = [...new Set(view.nodes.map((node) => node.app).filter(Boolean))].sort(compare);
  const menu = byId("app");
  const app = [menu.value, view.app].find((name) => apps.includes(name)) ?? apps[0] ?? "";
  refresh(menu, apps, () => apps.map((name) => Object.assign(make("option", name), { value: name })));
  menu.value = app;
  menu.hidden = apps.length < 2;
  return app;
}

function draw() {
  scheduled = false;
  if (!view) return;
  const app = chooseApp();
  const { true: nodes = [], false: others = [] } = Object.groupBy(view.nodes, (node) => node.app === app || !node.app);
  const node = nodes.find(({ id }) => id === selected);
  drawLog(node, new Set(others.map(({ id }) => id)), view.nodes);
  if (!fleetChanged) return;
  fleetChanged = false;

  const history = new Map(Object.entries(view.histories ?? {})).get(app) ?? [];
  for (const { hash } of history.toReversed()) hue(hash);
  document.title = `${app || view.fleet} \u00b7 luat-go`;
  fill(byId("fleet"), view.fleet);
  fill(byId("role"), view.role).hidden = false;
  drawTotals(nodes);
  drawRollout(app, nodes, history);
  drawReleases(app, history, view.may_publish);
  drawNodes(nodes, selected, select);
  drawDetail(node, view.nodes, select);
  drawMap(nodes.sort((a, b) => compare(a.name, b.name)), selected, select);
}

function schedule() {
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
}

function redraw() {
  fleetChanged = true;
  schedule();
}

function showConnection(live) {
  fill(byId("connection"), live ? "live" : "disconnected").className = live ? "live" : "lost";
  byId("lost").hidden = live;
}

// A browser opens only six connections to a server, so a tab that nobody sees gives its own back.
let events;
function connect() {
  events?.close();
  if (document.hidden && view) return;
  events = new EventSource("events");
  events.onerror = () => showConnection(false);
  events.onopen = () => {
    clearLog();
    showConnection(true);
  };
  events.addEventListener("view", ({ data }) => {
    view = JSON.parse(data);
    tellApart(view.nodes);
    redraw();
  });
  events.addEventListener("log", ({ data }) => {
    addToLog(JSON.parse(data));
    schedule();
  });
}

for (const id of ["app", "node-filter", "log-level", "log-filter"]) byId(id).oninput = redraw;
new ResizeObserver(redraw).observe(byId("canvas"));
setInterval(redraw, 30_000);
document.onvisibilitychange = connect;
connect();
