// Places the nodes of the picture: linked ones near each other, and none on top of another.

const ROUNDS = 150;

/** Returns a point in the box for each node. The same graph always gets the same points. */
export function layout(count, links, box) {
  const points = Array.from({ length: count }, (_, i) => {
    const angle = count <= 12 ? (2 * Math.PI * i) / count - Math.PI / 2 : i * 2.39996;
    const distance = count <= 12 ? 1 : Math.sqrt(i + 0.5) / 2;
    return { x: distance * Math.cos(angle), y: distance * Math.sin(angle) };
  });
  if (count === 2) points.forEach((point, i) => Object.assign(point, { x: i, y: 0 }));
  // Where all are linked to all, a ring is as clear as it gets.
  if (count > 12 || links.length < (count * (count - 1)) / 2) relax(points, links);
  return count <= 12 ? stretch(points, box) : snap(points, box);
}

/** Lets links pull, nodes repel, and the centre hold loose parts. */
function relax(points, links) {
  for (let round = 0; round < ROUNDS; round++) {
    const forces = points.map(({ x, y }) => ({ x: -0.4 * x, y: -0.4 * y }));
    const act = (a, b, strength) => {
      const x = points[a].x - points[b].x;
      const y = points[a].y - points[b].y;
      const push = strength(Math.max(x * x + y * y, 0.01));
      forces[a].x += x * push;
      forces[a].y += y * push;
      forces[b].x -= x * push;
      forces[b].y -= y * push;
    };
    const repel = (square) => 1 / square;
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

function stretch(points, box) {
  const spread = (axis, start, size) => {
    const values = points.map((point) => point[axis]);
    const low = Math.min(...values);
    const range = Math.max(...values) - low;
    return values.map((value) => start + size * (range < 0.01 ? 0.5 : (value - low) / range));
  };
  const width = Math.min(box.width, box.height * (0.8 + points.length / 6));
  const ys = spread("y", box.y, box.height);
  return spread("x", box.x + (box.width - width) / 2, width).map((x, i) => ({ x, y: ys[i] }));
}

/** Deals the points out to staggered rows, keeping their order in both directions. */
function snap(points, box) {
  const rows = Math.max(2, Math.round(Math.sqrt((points.length * box.height) / box.width)));
  const columns = Math.ceil(points.length / rows);
  const downwards = [...points].sort((a, b) => a.y - b.y);
  for (let row = 0; row < rows; row++) {
    const edge = (n) => Math.round((n * points.length) / rows);
    const line = downwards.slice(edge(row), edge(row + 1)).sort((a, b) => a.x - b.x);
    line.forEach((point, column) => {
      point.x = box.x + (box.width * (column + (row % 2) / 2)) / (columns - 0.5);
      point.y = box.y + (box.height * row) / (rows - 1);
    });
  }
  return points;
}
