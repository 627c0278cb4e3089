// A node's dead letters, and the messages that it holds or has queued.
import { ask } from "./dialog.js";
import { button, chip, h } from "./dom.js";
import { counted } from "./format.js";
import { poll, send } from "./server.js";
import { live, mayPublish } from "./state.js";

/** @import { FleetNode, MessageGroup } from "./types.js" */

/** @param {FleetNode} node */
const retry = (node) => ask({
  title: `Retry ${counted(node.dead_letters, "dead letter")} on ${node.name}?`,
  body: () => h("p", "They are delivered again, oldest first. Those that fail again stay."),
  verb: "Retry",
  async proceed() {
    const { retried, failed } = /** @type {{retried: number, failed: number}} */ (await send("retry", { node: node.id }));
    return `Retried ${counted(retried, "dead letter")}${failed ? `; ${failed} failed again` : ""}.`;
  },
});

/** @param {FleetNode} node @param {boolean} held */
function drop(node, held) {
  const thing = held ? "held message" : "dead letter";
  ask({
    title: `Drop the ${thing}s of ${node.name}?`,
    body: () => h("p", held ? "They wait for a newer version. " : "", "They are deleted for good, and their senders are not told."),
    verb: "Drop",
    destructive: true,
    proceed: async () => `Dropped ${counted(Number(await send("drop", { node: node.id, held })), thing)}.`,
  });
}

/** @param {MessageGroup} group */
const entry = ({ state, count, method, from, to, reason, args }) => h("li",
  h("div", chip(state === "dead" ? "bad" : "calm", `${count.toLocaleString()} ${state}`), h("strong", method), h("span.soft", state === "queued" ? `to ${to}` : `from ${from}`)),
  reason && h("p", reason),
  args && h("code.soft", count > 1 && "the first: ", args),
);

/** @param {FleetNode} node */
export function messages(node) {
  if (node.dead_letters + node.held + node.queued === 0) return false;
  const { value, error } = poll("messages", { node: node.id }, 2000);
  const { groups = [], more = 0 } = /** @type {{groups?: MessageGroup[], more?: number}} */ (value ?? {});
  return h("div#messages.part",
    h("div.subheading", h("h3", node.dead_letters > 0 ? "Dead letters" : "Messages"),
      live() && node.dead_letters > 0 && button("#retry.quiet", "Retry", () => retry(node)),
      mayPublish() && node.dead_letters > 0 && button("#drop.quiet", "Drop", () => drop(node, false)),
      mayPublish() && node.held > 0 && button("#drop-held.quiet", "Drop held", () => drop(node, true)),
    ),
    error && h("p.bad", error),
    h("ul", groups.map(entry)),
    more > 0 && h("p.soft", `luat-go messages lists ${more.toLocaleString()} more.`),
  );
}
