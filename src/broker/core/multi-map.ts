/** A map from each key to a set of values, which holds no empty set. */
export class MultiMap<Key, Value> {
  readonly #sets = new Map<Key, Set<Value>>();

  add(key: Key, value: Value): void {
    this.#sets.set(key, (this.#sets.get(key) ?? new Set()).add(value));
  }

  delete(key: Key, value: Value): void {
    const set = this.#sets.get(key);
    if (set?.delete(value) && set.size === 0) this.#sets.delete(key);
  }

  /** A copy, so that the map may change while it is walked. */
  get(key: Key): Value[] {
    return [...(this.#sets.get(key) ?? [])];
  }
}
