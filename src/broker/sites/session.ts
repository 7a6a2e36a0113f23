import { FromBroker, type ToBroker } from '../../protocol/broker-messages.js';
import type { Goodbye } from '../../protocol/login-messages.js';
import { ProtocolViolation } from '../../protocol/violation.js';
import type { SessionReport } from '../bus/messages.js';
import type { AccountKind, AccountStatus } from '../core/accounts.js';
import type { SiteEvents } from '../events/site-events.js';
import type { RouteTable } from '../relay/route-table.js';
import type { UsageOwner } from '../store/accounts.js';
import type { Connection, ConnectionHandler } from '../wire/connection.js';
import type { Mirror } from './mirror.js';

/** How each kind of endpoint is told that its account does not exist. */
export const NOT_REGISTERED = { service: 'ServiceNotRegistered', client: 'ClientNotRegistered' } as const;

/** The detail of a `DuplicateLogin`. */
export const DUPLICATE_LOGIN = 'another process has logged in on this account';

/** Who has logged in. */
export interface Identity {
  readonly kind: AccountKind;
  /** The account's, but for a stateless guest and a concurrent login. */
  readonly id: number;
  /** Undefined for a stateless guest. */
  readonly account: { readonly id: number; readonly key: string; readonly passwordHash: string } | undefined;
  /** The key with which a stateless guest logged in. */
  readonly guestKey?: string;
  /** Orders the logins of one id. */
  readonly serial: number;
  readonly instanceId: Uint8Array;
  readonly attempt: number;
  readonly publicKey: Uint8Array;
}

/** Whether a login is one of those that an account may have beside its ordinary one. */
export function isConcurrent({ id, account }: Identity): boolean {
  return account !== undefined && account.id !== id;
}

/** What every session asks of its site. */
export interface SessionSite {
  readonly id: string;
  readonly mirror: Mirror;
  readonly events: SiteEvents;
  /** Records a new status or name. */
  notePresence(session: Session): void;
  /** Records that this session was alive when another process wanted its account. */
  noteClash(session: Session): void;
  /** Removes a session whose connection has ended. */
  leave(session: Session): void;
}

/** One accepted login, until its connection ends. */
export abstract class Session<Site extends SessionSite = SessionSite> implements ConnectionHandler {
  readonly site: Site;
  readonly connection: Connection;
  readonly routes: RouteTable;
  readonly identity: Identity;
  /** What the endpoint was last told. */
  status: AccountStatus = 'Offline';
  /** A service's hostname, or the name of a client's user. */
  name = '';
  #lastState = '';

  constructor(site: Site, connection: Connection, routes: RouteTable, identity: Identity) {
    this.site = site;
    this.connection = connection;
    this.routes = routes;
    this.identity = identity;
  }

  get online(): boolean {
    return this.status === 'Online';
  }

  /** Why the login no longer holds, if it does not. */
  objection(): Goodbye | undefined {
    const { kind, account, guestKey } = this.identity;
    if (this.site.mirror.removed) return { reason: NOT_REGISTERED[kind], detail: 'the site was removed' };
    if (!account) {
      if (guestKey === this.site.mirror.guestKey) return undefined;
      return { reason: NOT_REGISTERED[kind], detail: 'the guest URI was reset' };
    }
    const entry = this.site.mirror.account(kind, account.id);
    if (entry?.key !== account.key) return { reason: NOT_REGISTERED[kind], detail: `the ${kind} was removed` };
    if (entry.passwordHash === account.passwordHash) return undefined;
    return { reason: 'PasswordNotMatched', detail: 'the password was reset' };
  }

  /** Brings the endpoint in line with the site's mirror. It is told only what has changed. */
  review(): void {
    if (this.connection.ended) return;
    // A fault with one session must not keep a change of access from the next.
    this.connection.guard(() => {
      const objection = this.objection();
      if (objection) this.connection.dismiss(objection.reason, objection.detail);
      else this.updateState();
    });
  }

  /** Makes way for a later login on the same account. */
  yieldTo(instanceId: Uint8Array): void {
    if (Buffer.compare(instanceId, this.identity.instanceId) === 0) this.connection.drop();
    else {
      this.challenge();
      this.connection.dismiss('DuplicateLogin', DUPLICATE_LOGIN);
    }
  }

  /** Another process wants this account. That is a clash only if this one still lives, and not after a power cut. */
  challenge(): void {
    if (this.identity.kind === 'service') this.connection.roundTrip(() => this.site.noteClash(this));
  }

  report(): SessionReport {
    const { kind, id, account, serial, instanceId, attempt, publicKey } = this.identity;
    const { online } = this;
    return { kind, id, key: account?.key, serial, instanceId, attempt, publicKey, version: undefined, online };
  }

  usageOwner(): UsageOwner {
    const { kind, account } = this.identity;
    return account ? { kind, key: account.key } : { kind: 'guests', key: this.site.id };
  }

  logFields(): object {
    const { kind, id, account } = this.identity;
    return { site: this.site.id, [kind]: account?.id ?? id, ...(isConcurrent(this.identity) && { login: id }) };
  }

  onMessage(message: ToBroker): void {
    if (message.type === 'closeRoute') this.routes.onClose(message.value);
    else if (message.type === 'showAddress') this.routes.onShowAddress(message.value);
    else if (message.type !== 'unknown') throw new ProtocolViolation(`${message.type} from a ${this.identity.kind}`);
  }

  onFrame(frame: Buffer): void {
    this.routes.onFrame(frame);
  }

  onEnd(): void {
    this.status = 'Offline';
    this.connection.guard(() => this.routes.leaveAll());
    this.site.leave(this);
  }

  /** Works out the endpoint's state, and acts on a step to or from Online. */
  protected abstract updateState(): void;

  protected setStatus(status: AccountStatus, name: string): void {
    if (status === this.status && name === this.name) return;
    this.status = status;
    this.name = name;
    this.site.notePresence(this);
  }

  /** Sends a state, unless the endpoint has it. */
  protected sendState(state: FromBroker): void {
    const encoded = FromBroker.encode(state);
    const text = Buffer.from(encoded).toString('latin1');
    if (text !== this.#lastState) this.connection.sendEncoded(encoded);
    this.#lastState = text;
  }
}
