/** A user's scope as it is stored. Services are named by their account keys, which no rename or reused id affects. */
export interface StoredScope {
  readonly services: readonly string[];
  readonly tags: readonly string[];
}

/** What a scope asks of a service. */
export interface Scoped {
  readonly key: string;
  readonly tags: readonly string[];
}

/** The services that a user reaches: those that it names, and those with one of its tags. */
export class Scope {
  /** Admits nothing. */
  static readonly EMPTY = new Scope('{"services":[],"tags":[]}');
  /** A `StoredScope` in JSON, with its lists sorted, so that equal scopes have equal texts. */
  readonly text: string;
  readonly services: ReadonlySet<string>;
  readonly tags: ReadonlySet<string>;

  constructor(text: string) {
    const { services, tags }: StoredScope = JSON.parse(text);
    this.text = text;
    this.services = new Set(services);
    this.tags = new Set(tags);
  }

  admits({ key, tags }: Scoped): boolean {
    return this.services.has(key) || tags.some((tag) => this.tags.has(tag));
  }
}
