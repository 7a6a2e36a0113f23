import { randomUUID } from 'node:crypto';
import { type BrokerAddress, formatUri } from '../protocol/broker-address.js';
import { messageOf } from '../protocol/violation.js';
import { AdminTokens } from './admin/admin-tokens.js';
import { Dispatcher } from './admin/dispatcher.js';
import { ADMIN_SCHEME, adminOver } from './admin/methods.js';
import { Webhooks } from './admin/webhooks/webhooks.js';
import type { Broker } from './broker.js';
import type { Bus } from './bus/bus.js';
import { LocalBus } from './bus/local-bus.js';
import { NatsBus } from './bus/nats-bus.js';
import { BrokerError } from './core/errors.js';
import { Monitor } from './core/monitor.js';
import type { Readings } from './http/metrics.js';
import { httpHandlers } from './http/routes.js';
import { Gateway } from './login/gateway.js';
import type { Settings } from './options.js';
import { Relay } from './relay/relay.js';
import { Sites } from './sites/sites.js';
import { DataFolder, holdsData } from './store/data-folder.js';
import { isFull } from './store/failures.js';
import { sqliteDialect } from './store/libsql.js';
import { openPostgres } from './store/postgres.js';
import { Store } from './store/store.js';
import { advertisedHost, localHost } from './wire/addresses.js';
import { loadIdentity, loadRenewal, publicPart, type ServedCertificate } from './wire/certificate.js';
import { FailureLimit } from './wire/failure-limit.js';
import { Listener } from './wire/listener.js';
import { Lobby } from './wire/lobby.js';
import type { BrokerCertificate } from './wire/pem.js';

/** What the nodes of a cluster have in common. Whoever supplies one also closes it. */
export interface Backends {
  readonly store?: Store;
  readonly bus?: Bus;
}

/** How often a broker that could not leave its address in the folder tries again. */
const ADDRESS_RETRY_MS = 2000;

type Cleanup = () => void | Promise<void>;

/** Puts a broker node together. If a step fails, the earlier ones are undone. */
export async function openNode(settings: Settings, backends: Backends = {}): Promise<Broker> {
  const cleanups: Cleanup[] = [];
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= (async () => {
      for (const cleanup of cleanups.reverse()) {
        try {
          await cleanup();
        } catch (error) {
          settings.logger.error({ err: error }, 'a step of the shutdown failed');
        }
      }
    })();
    return closing;
  };
  try {
    const { renew, adminUri, ...parts } = await assemble(settings, backends, cleanups);
    const reloadCertificate = async (tls: BrokerCertificate): Promise<void> => {
      // By now the folder may be another broker's.
      if (closing) throw new TypeError('the broker is closed');
      renew(tls);
    };
    const broker = { ...parts, adminUri: '', reloadCertificate, close, [Symbol.asyncDispose]: close };
    // Logging the broker must not give the token away.
    return Object.defineProperty(broker, 'adminUri', { enumerable: false, get: adminUri });
  } catch (error) {
    await close();
    throw error;
  }
}

async function assemble(
  settings: Settings,
  backends: Backends,
  cleanups: Cleanup[],
): Promise<Pick<Broker, 'port' | 'admin'> & { adminUri(): string; renew(tls: BrokerCertificate): void }> {
  const { limits, logger } = settings;
  const monitor = new Monitor(logger);
  cleanups.push(() => monitor.throttled.flush());
  const folder = settings.data === undefined ? undefined : new DataFolder(settings.data);
  cleanups.push(() => folder?.release());
  const store =
    backends.store ?? (await openStore(settings, folder, backends.bus?.shared ?? settings.nats !== undefined));
  if (!backends.store) cleanups.push(() => store.close());
  const identity = await loadIdentity(settings.tls, store, logger);
  const { key } = identity;
  let { certificate } = identity;
  const tokens = await AdminTokens.load(store);
  const bus = backends.bus ?? (await openBus(settings, store, cleanups));
  const sites = await Sites.start(store, bus, limits, logger);
  cleanups.push(() => sites.close());

  const lobby = new Lobby(limits, monitor);
  const listener = new Listener(settings, identity, lobby);
  const bound = await listener.listen();
  cleanups.push(() => listener.close());
  const { port } = bound;
  const direct = { port, path: '', tls: settings.tls !== false };
  const address: BrokerAddress = {
    ...(settings.publicUrl ?? { ...direct, host: advertisedHost(settings.host, bound) }),
    pins: key && identity.urisPin ? [key.pin] : [],
  };
  const stunPorts = { stunPort: port, secondStunPort: listener.secondStunPort };
  const shared = { store, limits, lobby, monitor, logger: monitor.throttled };
  const failedLogins = new FailureLimit(limits.failedLoginsPerMinute);
  const gateway = new Gateway({ ...shared, sites, relay: new Relay(limits, monitor), failedLogins, ...stunPorts });
  cleanups.push(() => gateway.close());
  cleanups.push(() => sites.presence.leave());
  const webhooks = new Webhooks(store.db, sites.presence, bus.shared, monitor.throttled);
  cleanups.push(() => webhooks.close());
  const dispatcher = new Dispatcher({ store, sites, address }, tokens, logger);
  cleanups.push(() => dispatcher.close());
  cleanups.push(() => (bus.shared ? sites.handOff(settings.handOffSeconds * 1000) : undefined));
  const readings = (): Readings => ({
    ...gateway.census(),
    monitor,
    connections: listener.connections,
    pendingConnections: lobby.size,
    eventsCommitted: sites.eventsCommitted,
  });
  listener.serve(httpHandlers({ ...shared, prefix: address.path, tokens, dispatcher, gateway, sites, readings }));

  // No certificate names the local address, so there even the user's own is pinned.
  const recordAdminUri = (own: ServedCertificate | undefined): void => {
    const pins = [own, key].flatMap((served) => served?.pin ?? []);
    const local = { ...direct, host: localHost(bound), pins };
    folder?.recordAdminUri(formatUri(ADMIN_SCHEME, tokens.builtIn, undefined, local));
  };
  let retry: NodeJS.Timeout | undefined;
  cleanups.push(() => clearTimeout(retry));
  const recordLater = (): void => {
    clearTimeout(retry);
    retry = setTimeout(() => {
      try {
        recordAdminUri(certificate);
      } catch {
        recordLater();
      }
    }, ADDRESS_RETRY_MS);
  };
  try {
    recordAdminUri(certificate);
  } catch (error) {
    if (!isFull(error)) throw error;
    logger.error({ err: error }, 'the disk is full; until there is room, administration needs the admin URI');
    recordLater();
  }
  tokens.follow(bus.shared, () => {
    try {
      recordAdminUri(certificate);
    } catch (error) {
      logger.error({ err: error }, 'cannot write the new admin token; until then, administration needs its URI');
      recordLater();
    }
  });
  cleanups.push(() => tokens.unfollow());
  try {
    if (key) folder?.recordCertificate(publicPart(key));
  } catch (error) {
    logger.warn({ problem: messageOf(error) }, "cannot write the certificate of the broker's key to its folder");
  }
  const renew = (tls: BrokerCertificate): void => {
    const renewal = loadRenewal(identity, tls);
    // This step can still fail, so it goes first.
    recordAdminUri(renewal);
    listener.setCertificate(renewal);
    certificate = renewal;
    logger.info({}, 'reloaded the certificate');
  };
  const listening = { address: bound.address, port, secondStunPort: listener.secondStunPort };
  logger.info({ ...listening, tls: direct.tls, publicHost: address.host }, 'the broker is listening');
  return {
    port,
    adminUri: () => formatUri(ADMIN_SCHEME, tokens.builtIn, undefined, address),
    admin: adminOver(dispatcher.lineFor('local')),
    renew,
  };
}

async function openBus({ nats, logger }: Settings, store: Store, cleanups: Cleanup[]): Promise<Bus> {
  if (!nats) return new LocalBus();
  const bus = await NatsBus.connect(nats, await store.setting('cluster_id', randomUUID), logger);
  cleanups.push(() => bus.close());
  return bus;
}

async function openStore(
  { data, database, logger }: Settings,
  folder: DataFolder | undefined,
  shared: boolean,
): Promise<Store> {
  if (database) return openPostgres(database, shared, logger, data && holdsData(data) ? data : undefined);
  try {
    return await Store.open(sqliteDialect(folder?.databaseFile));
  } catch (cause) {
    if (cause instanceof BrokerError || !folder) throw cause;
    throw new BrokerError('FolderUnusable', `cannot open ${folder.databaseFile}: ${messageOf(cause)}`, { cause });
  }
}
