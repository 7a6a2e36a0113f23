/** Gives each class the name that it has here as a key. A minifier renames classes, but leaves keys alone. */
export function keepNames(classes: Record<string, object>): void {
  for (const [value, kind] of Object.entries(classes)) Object.defineProperty(kind, 'name', { value });
}
