import { MultiMap } from '../core/multi-map.js';

/** Which sessions must hear of a change to which account or user. */
export class Watchers<Watcher> {
  readonly #byId = new MultiMap<number, Watcher>();
  readonly #byWatcher = new MultiMap<Watcher, number>();

  add(watcher: Watcher, id: number): void {
    this.#byId.add(id, watcher);
    this.#byWatcher.add(watcher, id);
  }

  /** Ends all that `watcher` watches. */
  remove(watcher: Watcher): void {
    for (const id of this.#byWatcher.get(watcher)) {
      this.#byId.delete(id, watcher);
      this.#byWatcher.delete(watcher, id);
    }
  }

  of(id: number): Watcher[] {
    return this.#byId.get(id);
  }
}
