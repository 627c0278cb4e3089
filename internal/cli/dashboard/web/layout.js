// Places the nodes of the picture: linked ones near each other, and none on top of another.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {Point & {width: number, height: number}} Box */
/** @typedef {[number, number]} Link two indices of nodes */

const ROUNDS = 150;
export const LARGEST_RING = 12;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/**
 * Returns a point in the box for each node. The same graph always gets the same points.
 * @param {number} count @param {Link[]} links @param {Box} box
 */
export function layout(count, links, box) {
  const points = Array.from({ length: count }, (_, i) => {
    const distance = Math.sqrt(i + 0.5) / 2;
    return { x: distance * Math.cos(i * GOLDEN_ANGLE), y: distance * Math.sin(i * GOLDEN_ANGLE) };
  });
  relax(points, links);
  return count <= LARGEST_RING ? ring(points, box) : snap(points, box);
}

/**
 * Lets links pull, nodes repel, and the centre hold loose parts.
 * @param {Point[]} points @param {Link[]} links
 */
function relax(points, links) {
  for (let round = 0; round < ROUNDS; round++) {
    const forces = points.map(({ x, y }) => ({ x: -0.4 * x, y: -0.4 * y }));
    /** @param {number} a @param {number} b @param {(square: number) => number} strength */
    const act = (a, b, strength) => {
      const x = points[a].x - points[b].x;
      const y = points[a].y - points[b].y;
      const push = strength(Math.max(x * x + y * y, 0.01));
      forces[a].x += x * push;
      forces[a].y += y * push;
      forces[b].x -= x * push;
      forces[b].y -= y * push;
    };
    const repel = (/** @type {number} */ square) => 1 / square;
    for (let a = 0; a < points.length; a++) for (let b = 0; b < a; b++) act(a, b, repel);
    for (const [a, b] of links) act(a, b, (square) => -0.5 * Math.sqrt(square));
    const step = 0.4 * (1 - round / ROUNDS);
    forces.forEach(({ x, y }, i) => {
      const scale = Math.min(0.1, step / Math.hypot(x, y));
      points[i].x += x * scale;
      points[i].y += y * scale;
    });
  }
}

/**
 * Spaces the points evenly around an ellipse, keeping their order. No link then runs behind a node.
 * @param {Point[]} points @param {Box} box
 */
function ring(points, box) {
  const count = points.length;
  const around = [...points].sort((a, b) => Math.atan2(a.y, a.x) - Math.atan2(b.y, b.x));
  const first = count % 2 ? -Math.PI / 2 : Math.PI / count - Math.PI / 2;
  const angles = around.map((_, i) => first + (2 * Math.PI * i) / count);
  const width = Math.min(box.width, box.height * (0.8 + count / 4));
  const xs = stretch(angles.map(Math.cos), box.x + (box.width - width) / 2, width);
  const ys = stretch(angles.map(Math.sin), box.y, box.height);
  around.forEach((point, i) => Object.assign(point, { x: xs[i], y: ys[i] }));
  return points;
}

/** @param {number[]} values @param {number} start @param {number} size */
function stretch(values, start, size) {
  const low = Math.min(...values);
  const range = Math.max(...values) - low;
  return values.map((value) => start + size * (range < 0.01 ? 0.5 : (value - low) / range));
}

/**
 * Deals the points out to staggered rows, keeping their order in both directions.
 * @param {Point[]} points @param {Box} box
 */
function snap(points, box) {
  const rows = Math.ceil(Math.sqrt((points.length * box.height) / box.width) + 0.5);
  const columns = Math.ceil(points.length / rows);
  const downwards = [...points].sort((a, b) => a.y - b.y);
  for (let row = 0; row < rows; row++) {
    const edge = (/** @type {number} */ n) => Math.round((n * points.length) / rows);
    const line = downwards.slice(edge(row), edge(row + 1)).sort((a, b) => a.x - b.x);
    line.forEach((point, column) => {
      point.x = box.x + (box.width * (column + (row % 2) / 2)) / (columns - 0.5);
      point.y = box.y + (box.height * row) / (rows - 1);
    });
  }
  return points;
}
