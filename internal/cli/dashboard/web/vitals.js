// A node's vitals, with a plot of the last hour.
import { h } from "./dom.js";
import { bytes } from "./format.js";
import { poll } from "./server.js";

/** @import { FleetNode, Sample } from "./types.js" */

const HOUR = 3600_000;

/** @type {{key: "memory" | "disk_free" | "temperature", label: string, warning?: string, format: (value: number) => string}[]} */
const MEASURES = [
  { key: "memory", label: "Memory", format: bytes },
  { key: "disk_free", label: "Disk free", warning: "disk", format: bytes },
  { key: "temperature", label: "Temperature", warning: "temperature", format: (value) => `${Math.round(value)} \u00b0C` },
];

/** @param {{age: number, value: number}[]} points @param {(value: number) => string} format */
function plot(points, format) {
  if (points.length === 0) return h("svg.plot");
  const values = points.map(({ value }) => value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  // The scale spans at least a fifth of the value, so that noise looks flat.
  const span = Math.max(high - low, Math.abs(high) / 5, 1);
  const line = points.map(({ age, value }) => `${(100 - (100 * age) / HOUR).toFixed(1)} ${(15 - (24 * (value - (low + high) / 2)) / span).toFixed(1)}`);
  const range = `from ${format(low)} to ${format(high)} in the last hour`;
  return h("svg.plot", { viewBox: "0 0 100 30", preserveAspectRatio: "none", role: "img", "aria-label": range },
    h("title", range),
    h("path.area", { d: `M${line.join("L")}V30H${line[0].split(" ")[0]}Z` }),
    h("path.line", { d: `M${line.join("L")}h0` }),
  );
}

/** @param {FleetNode} node */
export function vitals({ id, machine, warnings = [] }) {
  if (!machine) return false;
  const samples = /** @type {Sample[]} */ (poll("vitals", { node: id }, 15_000).value ?? []);
  const latest = Date.parse(samples.at(-1)?.at ?? "");
  return h("div#vitals.part",
    h("div.subheading", h("h3", "Machine"), h("small", "the last hour")),
    h("ul", MEASURES.map(({ key, label, warning, format }) => {
      const now = machine[key];
      const points = samples.flatMap(({ at, [key]: value }) => (value === undefined ? [] : [{ age: latest - Date.parse(at), value }]));
      return now !== undefined && h("li", { key, class: warnings.some(({ kind }) => kind === warning) && "warn" },
        h("small", label), h("strong", format(now)), plot(points.filter(({ age }) => age <= HOUR), format));
    })),
  );
}
