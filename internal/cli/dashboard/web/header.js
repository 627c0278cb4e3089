// The top of the page: the fleet's health over all apps, the connection, and the choice of app.
import { button, chip, h } from "./dom.js";
import { counted } from "./format.js";
import { PROBLEMS } from "./model.js";
import { choose, live, nodesOf, state } from "./state.js";

/** @import { App, FleetNode } from "./types.js" */

/** @param {FleetNode[]} nodes */
const problems = (nodes) => PROBLEMS.map((problem) => ({ ...problem, count: nodes.filter(problem.has).length })).filter(({ count }) => count > 0);

/** @param {App} app */
const isHalted = (app) => app.progress?.halted;

/** @param {App} app */
const chooseApp = ({ name }) => choose({ app: name, node: "", search: "" });

/** @returns {{label: string, tone: string, why?: string}} */
function connection() {
  if (state.connection === "lost") {
    return { label: "disconnected", tone: "bad", why: "This page has lost luat-go ui, and shows what it last knew. After a restart, open the new address that the command prints." };
  }
  if (!state.fleet) return { label: "connecting", tone: "calm" };
  if (state.fleet.cut_off) {
    return { label: "cut off", tone: "bad", why: "This machine is cut off from the fleet: its invite was revoked. Ask the fleet's owner for a new token, join with it, and start luat-go ui again." };
  }
  if (!live()) return { label: "out of reach", tone: "bad", why: "No node is in reach of this machine, so they may well be running. luat-go doctor says what it has tried." };
  return { label: "live", tone: "good" };
}

export function title() {
  const [worst] = problems(state.nodes);
  const trouble = worst ? `${worst.count} ${worst.label}` : state.apps.some(isHalted) && "halted";
  const alert = live() ? trouble : connection().label;
  return [alert, state.fleet?.name, "luat-go"].filter(Boolean).join(" \u00b7 ");
}

function health() {
  const [found, halted] = [problems(state.nodes), state.apps.filter(isHalted)];
  return h("div#health", live() && [
    h("span.soft", counted(state.nodes.length, "node")),
    found.length + halted.length === 0 && chip("good", "no problems"),
    ...halted.map((app) => button(".chip.bad", `${app.name} halted`, () => chooseApp(app), { key: app.name })),
    ...found.map(({ label, tone, count }) =>
      button(".chip", `${count} ${label}`, () => choose({ search: label, view: "", node: "" }), { key: label, class: tone })),
  ]);
}

/** @param {App} app @param {App} chosen */
function tab(app, chosen) {
  const nodes = nodesOf(app);
  const [worst] = problems(nodes);
  return button(".tab", [h("span.name", app.name), h("span.soft", nodes.length), worst && chip(worst.tone, `${worst.count} ${worst.label}`)],
    () => chooseApp(app), { key: app.name, "aria-current": app.name === chosen.name });
}

/** @param {App} app */
export function header(app) {
  const { label, tone, why } = connection();
  return h("header",
    h("div#top",
      h("img", { src: "icon.svg", alt: "luat-go", width: 26, height: 26 }),
      h("h1#fleet", state.fleet?.name ?? "luat-go"),
      state.fleet && h("span#role.soft", state.fleet.role),
      health(),
      h("span#connection", { class: tone, role: "status" }, label),
    ),
    why && h("p#lost.callout.bad", { role: "alert" }, why),
    state.fleet?.warnings?.map(({ what, advice }) => h("p.callout.warn", h("strong", "This machine: ", what), h("span", advice))),
    state.apps.length > 1 && h("nav#apps", { "aria-label": "Apps" }, state.apps.map((each) => tab(each, app))),
  );
}
