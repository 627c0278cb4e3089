// Short forms of names that still tell the nodes apart.

/** @type {Map<number, {key: string, labels: Map<string, string>}>} */
const cache = new Map();

/**
 * Returns a label for each name. A name of more than so many letters loses words, but none at which it parts
 * from another name, so a label may stay longer.
 * @param {string[]} names @param {number} letters
 */
export function shorten(names, letters) {
  const key = names.join("\n");
  const known = cache.get(letters);
  if (known?.key === key) return known.labels;

  const split = names.map((name) => name.match(/[^\p{L}\p{N}]*(\p{L}+|\p{N}+|$)/gu) ?? []);
  /** @type {Map<string, Set<string>>} the words that follow each beginning */
  const sequels = new Map();
  /** @param {string[]} words @param {number} i */
  const before = (words, i) => words.slice(0, i).join("");
  for (const words of split) {
    words.forEach((word, i) => sequels.set(before(words, i), (sequels.get(before(words, i)) ?? new Set()).add(word)));
  }
  const labels = new Map(split.map((words, n) => {
    const kept = words.map((word, i) => !word || sequels.get(before(words, i))?.size !== 1);
    const label = () => words.map((word, i) => (kept[i] ? word : "\0")).join("").replace(/\0+[-_. ]?/g, "\u2026");
    for (let i = words.length - 1; i >= 0; i--) {
      if (kept[i]) continue;
      kept[i] = true;
      if (label().length > letters) {
        kept[i] = false;
        break;
      }
    }
    return [names[n], names[n].length <= letters ? names[n] : label()];
  }));
  cache.set(letters, { key, labels });
  return labels;
}
