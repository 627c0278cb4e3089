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

/** @param {string} path @param {RequestInit} [options] */
async function ask(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("luat-go ui did not answer.");
  });
  const text = await response.text();
  if (!response.ok) throw new Error(text.trim());
  return text;
}

/** @typedef {{url: string, pause: number, shown: boolean, running: boolean, text?: string, value?: unknown, error?: string}} Poll */
/** @type {Map<string, Poll>} by path */
const polls = new Map();

/** @param {string} action @param {object} request @returns {Promise<unknown>} */
export async function send(action, request) {
  return JSON.parse(await ask(action, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(request) }));
}

/** Has each query asked again at once. */
export function refreshPolls() {
  for (const [path, last] of polls) polls.set(path, { ...last, running: false });
}

/** Runs before the page is drawn, so that a poll ends with the panel that showed it. */
export function releasePolls() {
  for (const each of polls.values()) each.shown = false;
}

/** @param {string} path @param {Poll} current */
async function run(path, current) {
  current.running = true;
  while (current.shown && polls.get(path) === current && !document.hidden) {
    const began = performance.now();
    const { text, error } = await ask(current.url).then((text) => ({ text, error: "" }), ({ message }) => ({ text: current.text, error: message }));
    if (text !== current.text || error !== current.error) {
      Object.assign(current, { text, error, value: text && JSON.parse(text) });
      redraw();
    }
    // A slow answer, as over a thin link, is asked for less often.
    await new Promise((resume) => setTimeout(resume, current.pause + Math.min(2 * (performance.now() - began), 10 * current.pause)));
  }
  current.running = false;
}

/**
 * Returns the latest answer to a query, if there is one yet, and keeps it fresh for as long as a panel asks for it.
 * @param {string} path @param {Record<string, string>} query @param {number} pause in milliseconds
 * @returns {{value?: unknown, error?: string}}
 */
export function poll(path, query, pause) {
  const url = `${path}?${new URLSearchParams(query)}`;
  const last = polls.get(path);
  const current = last?.url === url ? last : { url, pause, shown: false, running: false };
  polls.set(path, current);
  current.shown = true;
  if (!current.running) run(path, current);
  return current;
}
