// The totals, and how far the newest release has come.
import { byId, make, refresh } from "./dom.js";
import { CONDITIONS, compare, condition, hue, versionLabel } from "./model.js";

export function drawTotals(nodes) {
  const online = nodes.filter((node) => node.state !== "offline").length;
  const failed = nodes.filter((node) => node.state === "failed").length;
  const sum = (field) => nodes.reduce((total, node) => total + node[field], 0);
  const count = (label, value, tone, hint) => [label, value.toLocaleString(), value ? tone : "calm", hint];
  const totals = [
    ["Online", `${online}/${nodes.length}`, online < nodes.length ? "warn" : "good", "nodes in reach"],
    count("Failed", failed, "bad", "refused the release"),
    count("Held", sum("held"), "warn", "await an update"),
    count("Queued", sum("queued"), "warn", "await a peer"),
    count("Dead", sum("dead"), "bad", "never delivered"),
    count("Errors", sum("errors"), "bad", "in app code"),
  ];
  refresh(byId("totals"), totals, () =>
    totals.map(([label, value, tone, hint]) => make(`div.${tone}`, make("dt", label), make("dd", value), make("dd.hint", hint))),
  );
}

function progress(nodes, newest) {
  if (!newest) return "";
  const meant = nodes.filter((node) => !node.spared);
  const done = meant.filter((node) => node.hash === newest.hash).length;
  const whom = newest.canary ? `canary nodes (${newest.canary})` : meant.length === 1 ? "node" : "nodes";
  return `on ${done} of ${meant.length} ${whom}`;
}

export function drawRollout(app, nodes, history) {
  const newest = history[0];
  const headline = app ? [app, " ", newest?.version] : ["Waiting for an app"];
  refresh(byId("headline"), headline, () => headline);
  const text = progress(nodes, newest);
  refresh(byId("progress"), text, () => text);

  const releases = [...Map.groupBy(nodes, (node) => node.hash).values()]
    .map((group) => ({ version: group[0].version, hash: group[0].hash, count: group.length }))
    .sort((a, b) => (b.hash === newest?.hash) - (a.hash === newest?.hash) || compare(b.version, a.version));
  refresh(byId("bar"), releases, () =>
    releases.map(({ hash, count }) => {
      const part = make(`span.${hue(hash)}`);
      part.style.flexGrow = count;
      return part;
    }),
  );

  const states = CONDITIONS.filter((state) => state !== "running")
    .map((state) => [state, nodes.filter((node) => condition(node) === state).length])
    .filter(([, count]) => count > 0);
  refresh(byId("legend"), [releases, states], () => [
    ...releases.map((release) => make("li", versionLabel(release), `\u00d7 ${release.count}`)),
    ...states.map(([state, count]) => make("li", make(`span.key.${state}`), `${count} ${state}`)),
  ]);
}
