// Puts the panels together, and draws them after each change.
import { closeDetail, detail, revealDetail } from "./detail.js";
import { dialog, showDialog } from "./dialog.js";
import { find, h, plain, render } from "./dom.js";
import { header, title } from "./header.js";
import { followLog, log } from "./log.js";
import { measureMap } from "./map.js";
import { hue } from "./model.js";
import { nodes } from "./nodes.js";
import { releases } from "./releases.js";
import { rollout } from "./rollout.js";
import { connect, releasePolls } from "./server.js";
import { settings } from "./settings.js";
import { changes, choice, chosenApp, chosenNode, live, readChoice, redraw, state } from "./state.js";

let scheduled = false;

function draw() {
  scheduled = false;
  const [app, node] = [chosenApp(), chosenNode()];
  const focused = /** @type {HTMLElement | null} */ (document.activeElement);
  for (const { hash } of app.history.toReversed()) hue(hash);
  releasePolls();
  document.title = plain(title());
  render(document.body, [
    header(app),
    state.fleet && h("main", { class: !live() && "stale" },
      rollout(app),
      nodes(app),
      h("aside", { class: node && "of-node" }, node ? detail(node, app) : [app.name && settings({ app }), releases(app)]),
      log(app, node),
    ),
    ...dialog(),
  ]);
  // An element loses the focus when it is moved, as a row is when its node fails.
  if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
  showDialog();
  revealDetail(node);
  measureMap();
  followLog();
}

/** @param {KeyboardEvent} event */
function shortcut(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target instanceof HTMLInputElement || find("dialog[open]")) return;
  if (event.key === "Escape" && choice.node) closeDetail();
  if (event.key === "/") {
    event.preventDefault();
    find("#node-filter")?.focus();
  }
}

changes.addEventListener("change", () => {
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
});
document.addEventListener("keydown", shortcut);
document.addEventListener("visibilitychange", connect);
addEventListener("hashchange", readChoice);
setInterval(redraw, 30_000); // for the times that say "ago"
readChoice();
connect();
