// An app's history, and promote and rollback.
import { ago, button, byId, fill, make, refresh } from "./dom.js";
import { hue } from "./model.js";

const VERBS = { publish: "published", run: "run", canary: "tried as a canary", promote: "promoted", rollback: "restored" };

/** Asks before it sends an action, and shows the fleet's reason if that refuses. */
function confirmAction(action, request, { title, text, verb }) {
  const [dialog, proceed, error, discard] = ["confirm", "proceed", "confirm-error", "discard"].map(byId);
  fill(byId("confirm-title"), title);
  fill(byId("confirm-text"), text);
  fill(proceed, verb);
  fill(error);
  discard.checked = false;
  byId("discard-choice").hidden = true;
  byId("cancel").onclick = () => dialog.close();
  proceed.onclick = async () => {
    proceed.disabled = true;
    try {
      const body = JSON.stringify({ ...request, discard_state: discard.checked });
      const response = await fetch(action, { method: "POST", headers: { "Content-Type": "application/json" }, body });
      const reason = await response.text();
      if (response.ok) dialog.close();
      fill(error, reason);
      if (reason.includes("--discard-state")) byId("discard-choice").hidden = false;
    } catch {
      fill(error, "luat-go ui did not answer. Check with `luat-go history` whether it went through.");
    }
    proceed.disabled = false;
  };
  dialog.showModal();
}

/** Compares semantic versions, in which a prerelease comes before its version. */
function isLower(a, b) {
  const [first, second] = [a, b].map((version) => version.split("+")[0].replace(/^[^-]*$/, "$&-\uffff"));
  return first.localeCompare(second, "en", { numeric: true }) < 0;
}

function action(app, history, index) {
  const [newest, entry] = [history[0], history[index]];
  const request = { app, seen: newest.hash };
  if (index === 0 && entry.canary) {
    return button("button.primary.promote", "Promote", () => confirmAction("promote", request, {
      title: `Promote ${app} ${entry.version}?`,
      text: `It runs on the nodes that match ${entry.canary}. Every other node will update to it.`,
      verb: "Promote",
    }));
  }
  const isLatestOfItsVersion = history.findIndex(({ version }) => version === entry.version) === index;
  return isLatestOfItsVersion && isLower(entry.version, newest.version) &&
    button("button.rollback", "Roll back", () => confirmAction("rollback", { ...request, version: entry.version }, {
      title: `Roll ${app} back to ${entry.version}?`,
      text: `Every node will leave ${newest.version} at once, even one whose app is not ready.`,
      verb: "Roll back",
    }));
}

function badge(entry) {
  if (entry.canary) return make("span.chip.deferred", "canary");
  if (entry.current) return make("span.chip.running", "current");
  return entry.rolled_back && make("span.chip.offline", "rolled back");
}

export function drawReleases(app, history, mayPublish) {
  refresh(byId("history"), [app, history, mayPublish, history.map(({ at }) => ago(at))], () =>
    history.map((entry, index) => make(`li.${hue(entry.hash)}`,
      make("div",
        make("strong", entry.version), badge(entry),
        make("small", `${VERBS[entry.kind] ?? entry.kind} ${ago(entry.at)}${entry.by ? ` by ${entry.by}` : ""}`),
      ),
      mayPublish && action(app, history, index),
    )),
  );
}
