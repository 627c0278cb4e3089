// The table of nodes, and the details of the selected one.
import { arrange, button, byId, make, refresh } from "./dom.js";
import { condition, conditionLabel, note, problemsFirst, tags, versionLabel } from "./model.js";

const COUNTS = ["held", "queued", "dead", "errors"];

let rows = new Map();

function cells(node) {
  return [
    make("td.who", make("button.link", node.name), tags(node).map((tag) => make("span.tag", tag))),
    make("td", conditionLabel(node)),
    make("td", versionLabel(node)),
    ...COUNTS.map((field) => {
      const cell = make(`td.count.${node[field] ? field : "zero"}`, node[field].toLocaleString());
      cell.dataset.label = field;
      return cell;
    }),
    make(`td.note${node.error ? ".bad" : ""}`, note(node) && make("span", note(node))),
  ];
}

export function drawNodes(nodes, selected, select) {
  const words = byId("node-filter").value.toLowerCase().split(/\s+/);
  const shown = nodes.filter((node) => {
    const text = [node.name, condition(node), node.version, ...tags(node)].join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  });
  rows = new Map(shown.sort(problemsFirst).map((node) => {
    const row = rows.get(node.id) ?? Object.assign(make("tr"), { onclick: () => select(node.id) });
    row.classList.toggle("selected", node.id === selected);
    refresh(row, [node, note(node)], () => cells(node));
    return [node.id, row];
  }));
  arrange(byId("rows"), [...rows.values()]);
}

export function drawDetail(node, fleet, select) {
  const panel = byId("detail");
  panel.hidden = !node;
  if (!node) return;
  const names = new Map(fleet.map(({ id, name }) => [id, name]));
  const facts = [
    ["Runs", node.hash && `${node.app} ${node.version} (${node.hash.slice(0, 8)})`],
    ["Id", node.id],
    ["Address", node.addrs?.join(", ")],
    ["Links", node.state !== "offline" && node.links?.flatMap((id) => names.get(id) ?? []).join(", ")],
    ["Exports", node.exports?.join(", ")],
    ["Tags", tags(node).join(", ")],
    ["Updates", node.swaps && `${node.swaps}; the last paused it for ${(node.pause * 1000).toFixed(1)} ms`],
    ["Notice", node.notice !== note(node) && node.notice],
  ].filter(([, value]) => value);
  refresh(panel, [node.name, node.state, node.stage, note(node), node.traceback, facts], () => [
    make("div.heading", make("h2", node.name), conditionLabel(node), button("button", "Close", () => select(node.id))),
    note(node) && make(node.error ? "p.bad" : "p", note(node)),
    node.traceback && make("pre", node.traceback),
    make("dl", facts.flatMap(([label, value]) => [make("dt", label), make("dd", value)])),
  ]);
}
