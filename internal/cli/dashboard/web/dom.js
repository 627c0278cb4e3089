// Everything from the fleet enters the page through these functions, and so as text.

export const byId = (id) => document.getElementById(id);

/** Shows control characters, and those that turn the direction of text, as signs. */
export function plain(text) {
  return String(text)
    .replace(/[\x00-\x08\x0b-\x1f]/g, (c) => String.fromCharCode(0x2400 + c.charCodeAt(0)))
    .replace(/[\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g, "\ufffd");
}

/** Replaces an element's children. Strings and numbers become text; false, null and "" are left out. */
export function fill(parent, ...children) {
  const present = children.flat().filter((child) => child || child === 0);
  parent.replaceChildren(...present.map((child) => (child instanceof Node ? child : plain(child))));
  return parent;
}

/** Makes an element from "tag.class.class". */
export function make(kind, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElement(tag);
  element.className = classes.join(" ");
  return fill(element, ...children);
}

export function shape(tag, attributes = {}) {
  return set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
}

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

export function button(kind, label, onclick) {
  return Object.assign(make(kind, label), { onclick });
}

const drawn = new WeakMap();

/** Fills an element only when its data has changed, so that focus, selection and clicks survive an update. */
export function refresh(element, data, draw) {
  const signature = JSON.stringify(data);
  if (drawn.get(element) !== signature) {
    drawn.set(element, signature);
    fill(element, draw());
  }
}

/** Puts children in order, and moves none that is in place already. */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

export function ago(time) {
  const seconds = (Date.now() - Date.parse(time)) / 1000;
  if (!time || time.startsWith("0001")) return "at an unknown time";
  if (seconds < 60) return "just now";
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ago`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h ago`;
  return `${Math.floor(seconds / 86400)} days ago`;
}
