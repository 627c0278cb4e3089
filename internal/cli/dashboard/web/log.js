// The fleet's log.
import { arrange, byId, make, refresh } from "./dom.js";

const KEPT = 500;
const LEVELS = ["debug", "info", "warn", "error"];

const list = byId("lines");
let lines = [];
let following = true;
let lastTop = 0;

// The log keeps to its end until its reader scrolls up.
function noteScroll() {
  const atEnd = list.scrollHeight - list.scrollTop - list.clientHeight < 24;
  following = atEnd || (following && list.scrollTop >= lastTop);
  lastTop = list.scrollTop;
}
list.onscroll = noteScroll;

function line(entry) {
  const level = LEVELS.includes(entry.level) ? entry.level : "info";
  const fields = Object.entries(entry.fields ?? {}).map(([key, value]) => `${key}=${value}`);
  const who = make("b", entry.node);
  const element = make(`li.${level}`,
    make("time", new Date(entry.time).toLocaleTimeString([], { hour12: false })),
    who,
    make("i", entry.source === "print" ? "print" : level),
    make("div",
      entry.message,
      fields.map((field) => make("span.field", " ", field)),
      entry.count > 1 && make("span.chip", `\u00d7 ${entry.count}`),
      entry.traceback && make("details", make("summary", "traceback"), make("pre", entry.traceback)),
    ),
  );
  return { element, who, id: entry.id, level: LEVELS.indexOf(level), text: [entry.node, entry.message, ...fields].join(" ").toLowerCase() };
}

export function clearLog() {
  lines = [];
}

export function addToLog(update) {
  if (update.missed) lines.push(line({ time: update.lines[0].time, level: "warn", message: `${update.missed} lines came too fast to show; luat-go logs has them` }));
  lines = [...lines, ...update.lines.map(line)].slice(-KEPT);
}

/** Shows the lines of one node, or else of all but those whose ids are in hidden. */
export function drawLog(node, hidden, fleet) {
  // A name changes when a second node with the same one joins.
  const names = new Map(fleet.map(({ id, name }) => [id, name]));
  for (const { who, id } of lines) {
    if (names.has(id) && who.textContent !== names.get(id)) who.textContent = names.get(id);
  }
  noteScroll();
  const [level, search] = [Number(byId("log-level").value), byId("log-filter").value.toLowerCase()];
  const wanted = (id) => (node ? !id || id === node.id : !hidden.has(id));
  refresh(byId("log-node"), node?.name ?? "", () => node && `of ${node.name}`);
  arrange(list, lines.filter((l) => wanted(l.id) && l.level >= level && l.text.includes(search)).map((l) => l.element));
  if (following) list.scrollTop = list.scrollHeight;
  lastTop = list.scrollTop;
}
