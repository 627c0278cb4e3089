// Talks to luat-go ui.
import { forgetParts, redraw, state, takeParts } from "./state.js";

/** @type {EventSource | undefined} */
let events;

/** A browser opens only six connections to a server, so a tab that nobody sees gives its own back. */
export function connect() {
  events?.close();
  if (document.hidden && state.fleet) return;
  events = new EventSource("events");
  events.onopen = forgetParts;
  events.onmessage = ({ data }) => {
    state.connection = "open";
    takeParts(JSON.parse(data));
  };
  events.onerror = () => {
    state.connection = "lost";
    redraw();
  };
}

/** @param {string} path @param {RequestInit} [options] @returns {Promise<unknown>} */
async function ask(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("luat-go ui did not answer.");
  });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

/** @typedef {{url: string, due: boolean, value?: unknown, error?: string}} Poll */
/** @type {Map<string, Poll>} by path */
const polls = new Map();

/** @param {string} action @param {object} request */
export async function send(action, request) {
  try {
    return await ask(action, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(request) });
  } finally {
    for (const [path, last] of polls) polls.set(path, { ...last, due: true });
    redraw();
  }
}

/**
 * Returns the latest answer to a query, if there is one yet, and keeps it fresh for as long as a panel asks for it.
 * @param {string} path @param {Record<string, string>} query @param {number} pause in milliseconds
 * @returns {{value?: unknown, error?: string}}
 */
export function poll(path, query, pause) {
  const url = `${path}?${new URLSearchParams(query)}`;
  const last = polls.get(path);
  const current = last?.url === url ? last : { url, due: true };
  polls.set(path, current);
  if (current.due) {
    current.due = false;
    const began = performance.now();
    ask(url).then((value) => ({ value, error: "" }), (error) => ({ error: error.message })).then((answer) => {
      Object.assign(current, answer);
      redraw();
      // A slow answer, as over a thin link, is asked for less often.
      setTimeout(() => {
        current.due = true;
        redraw();
      }, pause + Math.min(2 * (performance.now() - began), 10 * pause));
    });
  }
  return current;
}
