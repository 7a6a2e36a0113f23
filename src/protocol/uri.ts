import { keepNames } from '../codec/names.js';
import { type BrokerAddress, formatUri, parseUri, type UriParts } from './broker-address.js';
import type { ClientCategory } from './enums.js';
import { Limits } from './limits.js';

/** The scheme of a service's URI. */
export const SERVICE_SCHEME = 'softnet-srv';

/** The scheme of a URI with an enrolment token. */
export const ENROLMENT_SCHEME = 'softnet-enrol';

/** The scheme of each kind of client's URI. */
export const CLIENT_SCHEMES: Readonly<Record<ClientCategory, string>> = {
  SingleService: 'softnet-s',
  MultiService: 'softnet-m',
  SingleServiceStateless: 'softnet-ss',
  MultiServiceStateless: 'softnet-ms',
};

/** What service and client URIs have in common. Printing one in any way hides its secret. */
export abstract class EndpointURI {
  readonly #parts: UriParts;

  protected constructor(text: string, what: string, schemes: readonly string[]) {
    this.#parts = parseUri(text, what, schemes);
    const { id, password = '' } = this.#parts;
    if (Math.max(id.length, password.length) > Limits.nameLength) {
      throw new TypeError(`invalid ${what}: its key and password may have ${Limits.nameLength} characters at most`);
    }
  }

  /** The broker's host name or address. */
  get host(): string {
    return this.#parts.broker.host;
  }

  /** The broker's port. */
  get port(): number {
    return this.#parts.broker.port;
  }

  /** @internal */
  get broker(): BrokerAddress {
    return this.#parts.broker;
  }

  /** @internal A method, since `util.inspect` can be told to show getters. */
  reveal(): UriParts {
    return this.#parts;
  }

  /** The URI with `***` in place of its secret. */
  toString(): string {
    const { scheme, id, password, broker } = this.#parts;
    return formatUri(scheme, this.idIsSecret() ? '***' : encodeURIComponent(id), password && '***', broker);
  }

  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `${this.constructor.name} <${this}>`;
  }

  /** @internal */
  protected idIsSecret(): boolean {
    return false;
  }
}

/** Whether `text` can name a service's account. */
export function isUuid(text: string): boolean {
  return /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(text);
}

/**
 * A service's account and broker: `softnet-srv://<uuid>[:<password>]@<host>…`; or `softnet-enrol://<token>@<host>…` for a
 * service that registers itself. Throws `TypeError` if malformed.
 */
export class ServiceURI extends EndpointURI {
  constructor(text: string) {
    super(text, 'service URI', [SERVICE_SCHEME, ENROLMENT_SCHEME]);
    const { id, password } = this.reveal();
    if (this.isEnrolment() && password) throw new TypeError('invalid service URI: an enrolment token has no password');
    if (!this.isEnrolment() && !isUuid(id)) throw new TypeError('invalid service URI: its account id must be a UUID');
  }

  /** Whether it holds an enrolment token in place of an account. */
  isEnrolment(): boolean {
    return this.reveal().scheme === ENROLMENT_SCHEME;
  }

  /** @internal */
  protected override idIsSecret(): boolean {
    return this.isEnrolment();
  }
}

/** A client's account and broker: `softnet-s://<key>[:<password>]@<host>…` and kin. Throws `TypeError` if malformed. */
export class ClientURI extends EndpointURI {
  readonly category: ClientCategory;

  constructor(text: string) {
    super(text, 'client URI', Object.values(CLIENT_SCHEMES));
    const { scheme, password } = this.reveal();
    const categories = Object.keys(CLIENT_SCHEMES) as ClientCategory[];
    this.category = categories.find((category) => CLIENT_SCHEMES[category] === scheme) as ClientCategory;
    if (this.isStateless() && password) throw new TypeError('invalid client URI: a stateless guest has no password');
  }

  /** Whether the site has exactly one service. */
  isSingleService(): boolean {
    return this.category === 'SingleService' || this.category === 'SingleServiceStateless';
  }

  /** Whether this is a guest with no account of its own. */
  isStateless(): boolean {
    return this.category === 'SingleServiceStateless' || this.category === 'MultiServiceStateless';
  }

  /** @internal A stateless guest's key is all that it needs to get in. */
  protected override idIsSecret(): boolean {
    return this.isStateless();
  }
}

keepNames({ ClientURI, ServiceURI });
