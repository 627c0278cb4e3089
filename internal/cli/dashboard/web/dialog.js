// Asks before an action, and tells what came of it.
import { button, find, h } from "./dom.js";
import { redraw } from "./state.js";

/** @import { Children } from "./dom.js" */

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {(refusals: string) => Children} body gets the fleet's reasons so far
 * @property {string} verb
 * @property {boolean} [destructive]
 * @property {(field: (name: string) => string) => Promise<string>} proceed returns what to tell the operator
 */

const TOAST_TIME = 8000;

/** @type {Question & {refusals: string[], busy: boolean} | undefined} */
let open;
let toast = "";
let toastTimer = 0;

const element = () => /** @type {HTMLDialogElement} */ (find("dialog"));

/** @param {Question} question */
export function ask(question) {
  open = { ...question, refusals: [], busy: false };
  redraw();
}

/** @param {string} text */
function tell(text) {
  toast = text;
  clearTimeout(toastTimer);
  if (text) toastTimer = setTimeout(() => tell(""), TOAST_TIME);
  redraw();
}

function close() {
  open = undefined;
  element().close();
  redraw();
}

/** @param {SubmitEvent} event */
async function submit(event) {
  event.preventDefault();
  const question = open;
  if (!question || question.busy) return;
  const form = new FormData(/** @type {HTMLFormElement} */ (event.target));
  question.busy = true;
  redraw();
  try {
    tell(await question.proceed((name) => String(form.get(name) ?? "")));
    if (open === question) close();
  } catch (error) {
    const { message } = /** @type {Error} */ (error);
    question.refusals.push(message);
    if (open !== question) tell(message);
  }
  question.busy = false;
  redraw();
}

/** @param {string} label @param {string} name @param {import("./dom.js").Props} [props] */
export const field = (label, name, props) =>
  h("label.field", label, h("input", { name, autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...props }));

export const dialog = () => [
  h("dialog", { "aria-labelledby": "question", oncancel: close }, open && h("form", { key: open.title, onsubmit: submit },
    h("h2#question", open.title),
    open.body(open.refusals.join("\n")),
    h("p#refusal", { role: "alert" }, open.refusals.at(-1)),
    h("footer",
      button("#cancel", "Cancel", close),
      h("button#proceed.primary", { class: open.destructive && "bad", "aria-disabled": open.busy }, open.verb),
    ),
  )),
  h("p#toast", { role: "status" }, toast),
];

/** Runs after the page is drawn. */
export function showDialog() {
  if (open && !element().open) element().showModal();
}
