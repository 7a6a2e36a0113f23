import { encodeKey } from '../endpoint/state/key-file.js';
import type { ServiceInfo } from '../protocol/site-messages.js';

/** A service of the client's site. The object stays the same and follows the service's changes. */
export class RemoteService {
  /** @internal What the broker said last; nothing while a single-service site has no service. */
  info: ServiceInfo | undefined;
  /** @internal */
  online = false;
  /** @internal */
  removed = false;
  readonly #id: number;

  /** @internal */
  constructor(id: number) {
    this.#id = id;
  }

  /** 0 on a single-service site. */
  getId(): number {
    return this.#id;
  }

  /** Empty until the client has first been online. */
  getHostname(): string {
    return this.info?.hostname ?? '';
  }

  /** The `version` of its last login; empty if it gave none. */
  getVersion(): string {
    return this.info?.version ?? '';
  }

  /** The key of its last login, in base64url; null if it has never logged in. */
  getPublicKey(): string | null {
    return this.info?.publicKey ? encodeKey(this.info.publicKey) : null;
  }

  /** False also while the client itself is not online. */
  isOnline(): boolean {
    return this.online;
  }

  isRemoved(): boolean {
    return this.removed;
  }
}
