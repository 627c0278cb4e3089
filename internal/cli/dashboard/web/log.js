// The log of the chosen app or node.
import { button, chip, find, h, valueOf } from "./dom.js";
import { shorten } from "./names.js";
import { poll, send } from "./server.js";
import { choice, choose, redraw, state } from "./state.js";

/** @import { App, FleetNode, Line } from "./types.js" */

const LEVELS = [["", "All levels"], ["info", "Info and up"], ["warn", "Warnings and up"], ["error", "Errors"]];
const NAME_LETTERS = 30;
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

/** @type {Line[]} */
let lines = [];
/** @type {Map<string, import("./dom.js").Tag>} what was drawn of each line, which never changes */
let drawn = new Map();
let asked = "";
let recalled = "";
/** The log stands still while it is scrolled up, a traceback is open, or text in it is selected. */
let paused = false;
let lastTop = 0;

function noteReader() {
  const list = find("#lines");
  if (!list) return;
  const selection = getSelection();
  const atEnd = list.scrollHeight - list.scrollTop - list.clientHeight < 8;
  const scrolledUp = !atEnd && (paused || list.scrollTop < lastTop);
  const reading = scrolledUp || Boolean(list.querySelector("details[open]") || (selection?.type === "Range" && list.contains(selection.anchorNode)));
  if (reading !== paused) redraw();
  paused = reading;
}
document.addEventListener("selectionchange", noteReader);

function resume() {
  const list = find("#lines");
  for (const traceback of list?.querySelectorAll("details") ?? []) traceback.open = false;
  if (list?.contains(getSelection()?.anchorNode ?? null)) getSelection()?.removeAllRanges();
  paused = false;
  lastTop = 0;
}

/** Runs after the page is drawn. */
export function followLog() {
  const list = find("#lines");
  if (!list || paused) return;
  list.scrollTop = list.scrollHeight;
  lastTop = list.scrollTop;
}

/** @param {Line} line @param {string | undefined} name @param {string | undefined} label */
const row = (line, name, label) => h("li", { key: line.serial, class: line.level },
  h("time", { datetime: line.time }, CLOCK.format(new Date(line.time))),
  label && h("b", { title: name }, label),
  h("div",
    (line.level === "warn" || line.level === "error") && h("i", line.level, " "),
    line.message,
    Object.entries(line.fields ?? {}).map(([key, value]) => h("span.soft", ` ${key}=${value}`)),
    line.count !== undefined && line.count > 1 && chip("calm", `\u00d7 ${line.count}`),
    line.traceback && h("details", { ontoggle: noteReader }, h("summary", "traceback"), h("pre", line.traceback)),
  ),
);

/** @param {boolean} named */
function rows(named) {
  const names = new Map(state.nodes.map(({ id, name }) => [id, name]));
  const labels = shorten([...names.values()], NAME_LETTERS);
  const before = drawn;
  drawn = new Map();
  let day = new Date().toDateString();
  return lines.flatMap((line) => {
    const [time, dayBefore] = [new Date(line.time), day];
    const name = named ? names.get(line.id) ?? line.node : "";
    const label = labels.get(name) ?? name;
    const key = `${line.serial} ${label}`;
    drawn.set(key, before.get(key) ?? row(line, name, label));
    day = time.toDateString();
    return [day !== dayBefore && h("li.day", { key: `before ${line.serial}` }, DAY.format(time)), drawn.get(key)];
  });
}

/** @param {FleetNode | undefined} node */
function whyEmpty(node) {
  if (choice.level || choice.text) return "No line matches.";
  return node?.state === "offline" ? "The node has not been in reach since luat-go ui started. Its log comes when it is back." : "Nothing is logged yet.";
}

/** @param {App} app @param {FleetNode | undefined} node */
export function log(app, node) {
  const query = { app: app.name, node: node?.id ?? "", level: choice.level, search: choice.text };
  if (asked !== JSON.stringify(query)) resume();
  asked = JSON.stringify(query);
  if (!paused) lines = /** @type {Line[] | undefined} */ (poll("log", query, 1000).value) ?? lines;
  if (node && node.id !== recalled) send("recall", { node: node.id }).catch(() => {}); // the header tells of a lost server
  recalled = query.node;
  return h("section#log",
    h("div.heading",
      h("h2", "Log ", node && h("span.soft", node.name)),
      h("select#log-level", { "aria-label": "Lowest level", value: choice.level, oninput: (/** @type {Event} */ event) => choose({ level: valueOf(event) }) },
        LEVELS.map(([value, label]) => h("option", { value }, label))),
      h("input#log-filter", { type: "search", placeholder: "Search", "aria-label": "Search the log", value: choice.text, oninput: (/** @type {Event} */ event) => choose({ text: valueOf(event) }) }),
    ),
    h("ol#lines.scroll", { class: !node && "named", tabindex: 0, "aria-label": "Log lines", onscroll: noteReader },
      lines.length ? rows(!node) : h("li.empty", whyEmpty(node))),
    paused && button("#follow.primary", "Paused. Follow again", () => {
      resume();
      find("#lines")?.focus();
      redraw();
    }),
  );
}
