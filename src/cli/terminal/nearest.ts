const MAX_COMPARED_LENGTH = 64;

/** `names`, with those first that take the fewest edits to become `typed`. */
export function byNearness(typed: string, names: readonly string[]): string[] {
  const comparable = (text: string): string => text.slice(0, MAX_COMPARED_LENGTH).toLowerCase();
  return names
    .map((name) => ({ name, edits: editsBetween(comparable(typed), comparable(name)) }))
    .sort((a, b) => a.edits - b.edits)
    .map(({ name }) => name);
}

/** Levenshtein's distance. */
function editsBetween(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replaced = (row[j] as number) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(replaced, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[b.length] as number;
}
