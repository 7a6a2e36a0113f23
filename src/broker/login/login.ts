import type { ToBroker } from '../../protocol/broker-messages.js';
import { nameProblem } from '../../protocol/checks.js';
import { PROTOCOL_VERSION } from '../../protocol/limits.js';
import type { Logger } from '../../protocol/logger.js';
import type { Account, Enrolment, Goodbye, Login } from '../../protocol/login-messages.js';
import { Structure } from '../../protocol/structure.js';
import { ProtocolViolation } from '../../protocol/violation.js';
import type { AccountKind } from '../core/accounts.js';
import type { BrokerLimits } from '../core/limits.js';
import type { Monitor } from '../core/monitor.js';
import { derivedId, matchesHash } from '../core/secrets.js';
import type { Relay } from '../relay/relay.js';
import { ClientSession } from '../sites/client-session.js';
import { ServiceSession } from '../sites/service-session.js';
import { DUPLICATE_LOGIN, type Identity, NOT_REGISTERED } from '../sites/session.js';
import type { Site } from '../sites/site.js';
import type { Sites } from '../sites/sites.js';
import {
  type Credentials,
  findAccount,
  findGuestKey,
  type LoginRecord,
  recordConcurrentLogin,
  recordLogin,
} from '../store/accounts.js';
import { isFull, withCause } from '../store/failures.js';
import type { Store } from '../store/store.js';
import type { Connection, ConnectionHandler } from '../wire/connection.js';
import { enrol } from './enrolment.js';

/** What a login needs. */
export interface LoginContext {
  readonly store: Store;
  readonly sites: Sites;
  readonly relay: Relay;
  readonly limits: BrokerLimits;
  readonly logger: Logger;
  readonly monitor: Monitor;
  readonly stunPort: number;
  readonly secondStunPort: number | undefined;
}

type KnownAccount = Extract<Account, { type: 'service' | 'client' }>;

class Refusal extends Error {
  readonly reason: Goodbye['reason'];

  constructor(reason: Goodbye['reason'], detail: string) {
    super(detail);
    this.reason = reason;
  }
}

/** Handles a connection from its first message until it has a session. */
export class LoginHandler implements ConnectionHandler {
  readonly #connection: Connection;
  readonly #context: LoginContext;
  #expected: 'hello' | 'login' | 'ping' = 'hello';

  constructor(connection: Connection, context: LoginContext) {
    this.#connection = connection;
    this.#context = context;
  }

  onMessage(message: ToBroker): void {
    if (message.type !== this.#expected) throw new ProtocolViolation(`${message.type} before the login was accepted`);
    if (message.type === 'hello') {
      this.#expected = 'login';
      const { minVersion, maxVersion } = message.value;
      if (minVersion > PROTOCOL_VERSION || maxVersion < PROTOCOL_VERSION) {
        const older = minVersion > PROTOCOL_VERSION ? 'broker' : 'endpoint';
        const detail = `the broker speaks version ${PROTOCOL_VERSION}, not ${minVersion} to ${maxVersion}`;
        this.#fail(new Refusal('IncompatibleProtocolVersion', `${detail}; upgrade the ${older}`));
      }
    } else if (message.type === 'login') {
      this.#expected = 'ping';
      const { account } = message.value;
      if (account.type === 'service' || account.type === 'client') {
        checkAccount(account);
        this.#logIn(message.value, account).catch((error: unknown) => this.#fail(error));
      } else if (account.type === 'enrolment') {
        checkNames([account.value.hostname]);
        checkAccount({ type: 'service', value: { ...account.value, uuid: '' } });
        this.#enrol(message.value, account.value).catch((error: unknown) => this.#fail(error));
      } else {
        this.#fail(new Refusal('IncompatibleProtocolVersion', 'unknown kind of account; upgrade the broker'));
      }
    } else {
      this.#connection.send({ type: 'pong', value: null });
    }
  }

  onFrame(): void {
    throw new ProtocolViolation('a relay frame before the login was accepted');
  }

  onEnd(): void {}

  async #enrol(login: Login, enrolment: Enrolment): Promise<void> {
    const enrolled = await enrol(this.#context.store.db, this.#context.sites, enrolment, login);
    if ('refused' in enrolled) throw new Refusal(enrolled.reason ?? 'ServiceNotRegistered', enrolled.refused);
    await this.#logIn(login, { type: 'service', value: { ...enrolment, uuid: enrolled.uuid } });
  }

  async #logIn(login: Login, account: KnownAccount): Promise<void> {
    const { store, sites } = this.#context;
    this.#checkNode();
    const key = account.type === 'service' ? account.value.uuid.toLowerCase() : account.value.key;
    const credentials = await authenticate(store, account, key);
    // Copies, so that an idle session does not keep a receive buffer alive.
    const instanceId = new Uint8Array(login.instanceId);
    const publicKey = new Uint8Array(login.publicKey);
    const { attempt } = login;
    await sites.use(credentials.siteId, credentials.siteRevision, async (site) => {
      const rollCall = site.callRoll();
      if (account.type === 'client' || login.yielding) await rollCall;
      if (this.#connection.ended) return;
      const common = { kind: account.type, instanceId, publicKey, attempt };
      if (!credentials.account) {
        const id = derivedId(instanceId, publicKey);
        this.#checkRoomForGuest(site, id);
        this.#join(site, { ...common, id, serial: attempt, account: undefined, guestKey: key }, login, account);
        return;
      }
      const { id, passwordHash } = credentials.account;
      const own = { id, key, passwordHash };
      if (account.type === 'client' && account.value.concurrent) {
        const identity = { ...common, id: derivedId(instanceId, publicKey, key), serial: attempt, account: own };
        this.#checkRoomForLogin(site, identity);
        const details = {
          publicKey,
          address: this.#connection.address,
          description: account.value.description ?? null,
        };
        await store.grouped((db) => recordConcurrentLogin(db, key, details)).catch((error) => this.#excuse(error));
        this.#checkRoomForLogin(site, identity);
        this.#join(site, identity, login, account);
        return;
      }
      checkYielding(site, account.type, id, login);
      const last = site.mirror.account(account.type, id)?.login;
      // The mirror is ahead of a store that was full or has gone back, and the clock orders what no store has seen.
      const minSerial = Math.max((last?.serial ?? 0) + 1, Date.now());
      const after = login.yielding ? credentials.account.serial : undefined;
      const serial = await this.#record(site, id, {
        ...common,
        key,
        passwordHash,
        minSerial,
        after,
        details: detailsOf(account, this.#connection.address),
      });
      if (serial === undefined) throw new Refusal('Retry', 'this login was overtaken');
      this.#join(site, { ...common, id, serial, account: own }, login, account);
    });
  }

  /** Returns the login's serial, unless it was overtaken. A full disk keeps nobody out: the mirror then judges alone. */
  async #record(site: Site, id: number, record: LoginRecord): Promise<number | undefined> {
    try {
      return await this.#context.store.grouped((db) => recordLogin(db, record));
    } catch (error) {
      this.#excuse(error);
      const last = site.mirror.account(record.kind, id)?.login;
      const sameInstance = last?.instanceId && Buffer.compare(last.instanceId, record.instanceId) === 0;
      if (sameInstance && last.attempt >= record.attempt) return undefined;
      return Math.max(record.minSerial, (last?.serial ?? 0) + 1);
    }
  }

  /** Throws the error with which a login was not recorded, unless it is that of a full disk. */
  #excuse(error: unknown): void {
    if (!isFull(error)) throw error;
    this.#context.logger.error({ err: error }, 'the disk is full; logins are not recorded');
  }

  #checkRoomForLogin(site: Site, { id, account }: Identity & { account: { id: number } }): void {
    const { limits, monitor } = this.#context;
    if (site.concurrent.of(account.id).length < limits.loginsPerClient || site.sessionOf('client', id)) return;
    monitor.hit('loginsPerClient', { site: site.id, client: account.id });
    throw new Refusal(
      'Retry',
      `the client has as many concurrent logins as the broker allows (${limits.loginsPerClient}); end one, or have loginsPerClient raised`,
    );
  }

  /** Anyone may have a guest URI, so without a limit guests could take all the broker's memory and sockets. */
  #checkRoomForGuest(site: Site, id: number): void {
    const { limits, monitor } = this.#context;
    if (site.statelessGuests < limits.guestsPerSite || site.sessionOf('client', id)) return;
    monitor.hit('guestsPerSite', { site: site.id });
    throw new Refusal('Retry', 'the site has as many guests as the broker allows');
  }

  #join(site: Site, identity: Identity, login: Login, account: KnownAccount): void {
    const connection = this.#connection;
    if (connection.ended) return;
    this.#checkNode();
    if (!this.#context.sites.serves(site)) throw new Refusal('Retry', "the broker's data was restored");
    checkYielding(site, identity.kind, identity.id, login);
    const later = site.loginAfter(identity);
    if (later && Buffer.compare(later, identity.instanceId) === 0)
      throw new Refusal('Retry', 'this login was overtaken');
    if (later) throw new Refusal('DuplicateLogin', DUPLICATE_LOGIN);
    const routes = this.#context.relay.attach(connection, site);
    const session =
      account.type === 'service'
        ? new ServiceSession(site, connection, routes, identity, account.value)
        : new ClientSession(site, connection, routes, identity, account.value);
    // The account may have been removed, or its password reset, while the login waited for the store.
    const objection = session.objection();
    if (objection) throw new Refusal(objection.reason, objection.detail);
    connection.admit(session, login.pingMs);
    connection.send({
      type: 'welcome',
      value: {
        version: PROTOCOL_VERSION,
        siteId: Buffer.from(site.id, 'hex'),
        accountId: identity.id,
        uuid: login.account.type === 'enrolment' ? identity.account?.key : undefined,
        honoursYielding: true,
        observedAddress: connection.address,
        stunPort: this.#context.stunPort,
        secondStunPort: this.#context.secondStunPort,
      },
    });
    this.#context.monitor.loggedIn({ ...session.logFields(), address: connection.address });
    site.join(session);
  }

  #checkNode(): void {
    const { obstacle } = this.#context.sites;
    if (obstacle) throw new Refusal('Retry', obstacle);
  }

  #fail(error: unknown): void {
    const connection = this.#connection;
    if (connection.ended) return;
    if (error instanceof Refusal) {
      connection.refuseLogin(error.reason, error.message);
    } else {
      this.#context.monitor.logins.error++;
      this.#context.logger.error({ err: error }, 'a login failed in the store or the bus');
      connection.dismiss('Retry', withCause('the broker cannot serve logins at the moment', error));
    }
  }
}

function checkYielding(site: Site, kind: AccountKind, id: number, { yielding, instanceId }: Login): void {
  if (!yielding || !site.isHeldAgainst(kind, id, instanceId)) return;
  site.sessionOf(kind, id)?.challenge();
  throw new Refusal('DuplicateLogin', DUPLICATE_LOGIN);
}

async function authenticate(store: Store, account: KnownAccount, key: string): Promise<Credentials> {
  const { password } = account.value;
  const found = await (password === undefined ? findGuestKey(store.db, key) : findAccount(store.db, account.type, key));
  if (!found) {
    if (account.type === 'client') await explainWrongStatefulness(store, key, password === undefined);
    throw new Refusal(NOT_REGISTERED[account.type], `the broker has no such ${account.type}`);
  }
  if (found.account && !matchesHash(password ?? '', found.account.passwordHash)) {
    throw new Refusal('PasswordNotMatched', 'the password is wrong');
  }
  if (account.type === 'client' && account.value.multiService !== found.multiService && !found.grown) {
    const [actual, named] = found.multiService ? ['multi', 'single'] : ['single', 'multi'];
    throw new Refusal(
      'ClientNotRegistered',
      `the URI is for a ${named}-service site, but this one is ${actual}-service`,
    );
  }
  return found;
}

async function explainWrongStatefulness(store: Store, key: string, stateless: boolean): Promise<void> {
  if (await (stateless ? findAccount(store.db, 'client', key) : findGuestKey(store.db, key))) {
    const [named, actual] = stateless ? ['stateless guest', 'stateful client'] : ['stateful client', 'stateless guest'];
    throw new Refusal('ClientNotRegistered', `the URI is for a ${named}, but its key is that of a ${actual}`);
  }
}

function detailsOf(account: KnownAccount, address: string): LoginRecord['details'] {
  if (account.type === 'client') return { address, description: account.value.description ?? null };
  const { version = null, platform = null, structure } = account.value;
  return { address, version, platform, structure: Structure.encode(structure) };
}

/** Refuses what the schema allows but no endpoint sends: it would be stored, and shown to others. */
function checkAccount(account: KnownAccount): void {
  if (account.type === 'client') {
    checkNames([account.value.key, account.value.description]);
    return;
  }
  const { contract, roles, ownerRole, events } = account.value.structure;
  const eventNames = events.map(({ name }) => name);
  const { version, platform } = account.value;
  checkNames([version, platform, contract.serviceType, contract.contractAuthor, ...roles, ...eventNames]);
  if (ownerRole !== undefined && !roles.includes(ownerRole)) throw new ProtocolViolation('an undeclared owner role');
  if (!isAscending(roles) || !isAscending(eventNames)) throw new ProtocolViolation('unsorted roles or events');
}

function checkNames(names: readonly (string | undefined)[]): void {
  for (const name of names) {
    const problem = name === undefined ? undefined : nameProblem(name);
    if (problem) throw new ProtocolViolation(`a name in the login ${problem}`);
  }
}

function isAscending(names: readonly string[]): boolean {
  return names.every((name, index) => (names[index - 1] ?? '') < name);
}
