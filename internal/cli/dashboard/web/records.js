// A node's tags and its pin, and what all signed changes share.
import { ask, field } from "./dialog.js";
import { button, h } from "./dom.js";
import { counted, some } from "./format.js";
import { send } from "./server.js";
import { mayPublish } from "./state.js";

/** @import { Delivery, FleetNode } from "./types.js" */

/**
 * Sends a change, and returns a line on whom it has reached.
 * @param {string} action @param {object} request
 */
export async function change(action, request) {
  const { reached, away, too_old, unsaved = [], overriding = [] } = /** @type {Delivery} */ (await send(action, request));
  return [
    reached.length > 0 ? `Saved on ${counted(reached.length, "node")}.` : "The fleet has saved the change.",
    overriding.length > 0 && `A node's own value is the stronger, and stays on ${some(overriding)}.`,
    unsaved.length > 0 && `The disk does not take it on ${some(unsaved)}.`,
    away.length > 0 && `Out of reach, and getting it on their return: ${some(away)}.`,
    too_old.length > 0 && `The luat-go is too old for this on ${some(too_old)}.`,
  ].filter(Boolean).join(" ");
}

/** @param {FleetNode} node */
function pin({ id, name, version, pinned }) {
  const verb = pinned ? "Unpin" : "Pin";
  ask({
    title: `${verb} ${name}?`,
    body: () => h("p", pinned ? "It will go to the release that the fleet has for it." : `It will stay on ${version} through every publish and rollback, until it is unpinned.`),
    verb,
    proceed: () => change("pin", { nodes: [id], pinned: !pinned }),
  });
}

/** @param {FleetNode} node */
export const pinButton = (node) => mayPublish() && (node.pinned || (node.state !== "offline" && node.hash)) &&
  button("#pin.quiet", node.pinned ? "Unpin" : "Pin", () => pin(node));

/** @param {FleetNode} node */
const addTag = ({ id, name }) => ask({
  title: `Tag ${name}`,
  body: () => [field("input", "Key"), field("input", "Value")],
  verb: "Set",
  proceed: (typed) => change("tag", { nodes: [id], key: typed("Key"), value: typed("Value") }),
});

/** @param {FleetNode} node @param {string} key */
const removeTag = ({ id, name }, key) => ask({
  title: `Remove the tag ${key} from ${name}?`,
  body: () => h("p", "Selectors with this tag will no longer pick the node."),
  verb: "Remove",
  destructive: true,
  proceed: () => change("tag", { nodes: [id], key }),
});

/** @param {FleetNode} node */
export function tagList(node) {
  const tags = Object.entries(node.tags ?? {});
  return (mayPublish() || tags.length > 0) && h("div#tags.part",
    h("h3", "Tags"),
    h("ul", tags.map(([key, value]) => h("li", { key },
      h("span", `${key}=${value}`),
      mayPublish() && button(".quiet", "\u00d7", () => removeTag(node, key), { "aria-label": `Remove the tag ${key}` }),
    ))),
    mayPublish() && button("#add-tag.quiet", "Add", () => addTag(node), { "aria-label": "Add a tag" }),
  );
}
