// Asks before an action, and tells what came of it.
import { button, find, h } from "./dom.js";
import { refreshPolls } from "./server.js";
import { redraw } from "./state.js";

/** @import { Children, Props } from "./dom.js" */

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {(refusals: string) => Children} body gets the fleet's reasons so far
 * @property {string} verb
 * @property {boolean} [destructive]
 * @property {(typed: (field: string) => string) => Promise<string>} proceed returns what to tell the operator
 */

/** @type {Question & {refusals: string[], busy: boolean} | undefined} */
let open;
/** The style sheet hides each toast after a while. */
let toast = { text: "", serial: 0 };

const element = () => /** @type {HTMLDialogElement} */ (find("dialog"));

/** @param {Question} question */
export function ask(question) {
  open = { ...question, refusals: [], busy: false };
  redraw();
}

/** @param {string} text */
function tell(text) {
  toast = { text, serial: toast.serial + 1 };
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
  refreshPolls();
  redraw();
}

/**
 * In a field of several lines too, Enter agrees. Shift and Enter begin a line.
 * @param {KeyboardEvent} event
 */
function submitOnEnter(event) {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  /** @type {HTMLInputElement} */ (event.target).form?.requestSubmit();
}

/** @param {"input" | "textarea"} kind @param {string} label @param {Props} [props] */
export const field = (kind, label, props) => h("label.field", label,
  h(kind, { name: label, required: true, autocomplete: "off", autocapitalize: "off", spellcheck: "false", onkeydown: submitOnEnter, ...props }));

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
  h("div#toast", { role: "status" }, toast.text && h("p", { key: toast.serial }, toast.text)),
];

/** Runs after the page is drawn. */
export function showDialog() {
  if (open && !element().open) element().showModal();
}
