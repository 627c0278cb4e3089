// Panels describe what they show with h, and render changes only what differs. So focus, selection, typed text and
// scrolling outlast an update. All that comes from the fleet enters the page here, and so as text.

/** @typedef {Tag | string | number | false | null | undefined} Child */
/** @typedef {Child | Child[]} Children */
/** @typedef {string | number | boolean | undefined | Record<string, string | number> | ((event: never) => void)} Prop */
/** @typedef {Record<string, Prop>} Props */

const SVG = "http://www.w3.org/2000/svg";

export class Tag {
  /** @param {string} kind @param {Props} props @param {Child[]} children */
  constructor(kind, props, children) {
    this.kind = kind;
    this.props = props;
    this.children = children;
  }
}

/**
 * Describes an element. Classes that come and go belong in the prop "class", and an item of a list needs the prop "key".
 * Children that are false, null, undefined or "" are left out.
 * @param {string} kind such as "ul#id.class.class"
 * @param {Props | Children} [first]
 * @param {...Children} rest
 */
export function h(kind, first, ...rest) {
  if (typeof first === "object" && first && !(first instanceof Tag) && !Array.isArray(first)) return new Tag(kind, first, rest.flat());
  return new Tag(kind, {}, [first, ...rest].flat());
}

/**
 * Shows control characters, and those that turn the direction of text, as signs.
 * @param {string | number} text
 */
export function plain(text) {
  return String(text)
    .replace(/[\x00-\x08\x0b-\x1f]/g, (c) => String.fromCharCode(0x2400 + c.charCodeAt(0)))
    .replace(/[\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g, "\ufffd");
}

/** @type {WeakMap<Node, Map<string, ChildNode>>} */
const childrenByKey = new WeakMap();
/** @type {WeakMap<Node, Tag | string | number>} */
const drawnFrom = new WeakMap();

/** @param {Element} parent @param {Child[]} children */
export function render(parent, children) {
  const before = childrenByKey.get(parent) ?? new Map();
  /** @type {Map<string, ChildNode>} */
  const after = new Map();
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const child of children) {
    if (!child && child !== 0) continue;
    const name = child instanceof Tag ? `${child.kind} ${child.props.key}` : "";
    counts.set(name, (counts.get(name) ?? 0) + 1);
    const key = `${counts.get(name)} ${name}`;
    const node = before.get(key) ?? create(child, parent);
    update(node, child);
    after.set(key, node);
  }
  for (const [key, node] of before) if (!after.has(key)) node.remove();
  let next = parent.firstChild;
  for (const node of after.values()) {
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
  childrenByKey.set(parent, after);
}

/** @param {Tag | string | number} child @param {Element} parent */
function create(child, parent) {
  if (!(child instanceof Tag)) return new Text();
  const [name, id] = child.kind.split(".")[0].split("#");
  const element = name === "svg" || parent.namespaceURI === SVG ? document.createElementNS(SVG, name) : document.createElement(name);
  if (id) element.id = id;
  return element;
}

/** @param {ChildNode} node @param {Tag | string | number} child */
function update(node, child) {
  const last = drawnFrom.get(node);
  if (last === child) return;
  drawnFrom.set(node, child);
  if (!(child instanceof Tag)) {
    node.nodeValue = plain(child);
    return;
  }
  const element = /** @type {HTMLElement} */ (node);
  const before = last instanceof Tag ? last.props : {};
  render(element, child.children);
  if (!last || before.class !== child.props.class) {
    const classes = [...child.kind.split(".").slice(1), child.props.class].filter(Boolean);
    setProp(element, "class", classes.length > 0 && classes.join(" "));
  }
  for (const name in { ...before, ...child.props }) {
    if (name !== "key" && name !== "class" && before[name] !== child.props[name]) setProp(element, name, child.props[name]);
  }
}

/** @param {HTMLElement} element @param {string} name @param {Prop} value */
function setProp(element, name, value) {
  if (name === "style") Object.assign(element.style, value);
  else if (name === "value" || name.startsWith("on")) Object.assign(element, { [name]: value });
  else if (value === false || value === undefined) element.removeAttribute(name);
  else element.setAttribute(name, plain(String(value)));
}

/** @param {string} kind such as ".class" @param {Children} label @param {() => void} onclick @param {Props} [props] */
export const button = (kind, label, onclick, props) => h(`button${kind}`, { type: "button", onclick, ...props }, label);

/** @param {string} tone @param {string} text */
export const chip = (tone, text) => h("span.chip", { class: tone }, text);

/** @param {Event} event */
export const valueOf = (event) => /** @type {HTMLInputElement} */ (event.target).value;

/** @param {string} selector @returns {HTMLElement | null} */
export const find = (selector) => document.querySelector(selector);
