// Well-formed messages of every kind. Ids come from a small pool, so that messages meet, and from the ends of their range.
import fc from 'fast-check';

const { array, boolean, constant, constantFrom: among, oneof } = fc;
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const maybe = (value) => fc.option(value, { nil: undefined });
const few = (value, minLength = 0) => array(value, { minLength, maxLength: 3 });
const filled = (size) => among(0, 1, 2).map((byte) => Buffer.alloc(size, byte));
const choice = (alternatives) =>
  oneof(...Object.entries(alternatives).map(([type, value]) => record({ type: constant(type), value })));

export const count = oneof(
  { arbitrary: among(1, 1, 1, 2, 0, 3), weight: 3 },
  among(1000, 2 ** 31, 2 ** 32, 2 ** 48, Number.MAX_SAFE_INTEGER - 1, Number.MAX_SAFE_INTEGER),
);
const nothing = constant(null);
const id = filled(16);
const key = filled(32);
const route = among(1, 1, 2, 3, 2 ** 32 - 1);
const name = among('log', 'log', 'state', 'short', 'audit', 'reply', 'echo', '__proto__', '\0\n', '語'.repeat(256));
const der = oneof(
  among(Buffer.of(0x30, 0), Buffer.of(0x30, 3, 2, 1, 7)),
  fc.uint8Array({ minLength: 2, maxLength: 6 }),
);
const data = oneof(der, constant(Buffer.alloc(0)));
const kind = among('Member', 'Member', 'Guest', 'StatelessGuest');
const part = among('Change', 'Partial', 'Final');
const client = record({ id: count, generation: count, instanceId: id, publicKey: key, kind, userId: count });
const user = record({ id: count, name, kind, roles: few(name) });
const closeRoute = record({
  route,
  reason: among('Interrupted', 'ServiceOffline', 'AccessDenied', 'Busy', 'UnknownLink', 'KeyMismatch', 'Violation'),
});
const service = record({
  id: count,
  hostname: name,
  generation: count,
  publicKey: maybe(key),
  instanceId: maybe(id),
  session: maybe(count),
});
const structure = record({
  contract: record({ serviceType: name, contractAuthor: name }),
  roles: few(name),
  ownerRole: maybe(name),
  guestSupport: boolean(),
  statelessGuestSupport: boolean(),
  events: constant([]),
});
const account = choice({
  service: record({ uuid: fc.uuid(), password: name, structure }),
  client: record({ key: name, password: maybe(name), multiService: boolean() }),
  enrolment: record({ token: name, password: name, hostname: name, structure }),
});

/** The values of each message, by who may send it to whom. */
export const messages = {
  login: {
    hello: record({ minVersion: count, maxVersion: count }),
    login: record({ account, instanceId: id, attempt: count, publicKey: key, pingMs: among(50, 3_600_000) }),
  },
  fromService: {
    ping: nothing,
    closeRoute,
    showAddress: record({ route }),
    checkLinks: few(record({ linkId: id, client }), 1),
    raiseEvents: record({
      run: id,
      events: few(record({ serial: count, name, clientId: count, waitedMs: count, data }), 1),
    }),
  },
  fromClient: {
    openRoute: record({ route, serviceId: count, linkId: id, resume: boolean() }),
    closeRoute,
    showAddress: record({ route }),
    subscribe: record({ id: count, name, resume: boolean() }),
    acknowledge: record({ id: count, positions: few(record({ queueId: count, position: count })), credit: count }),
    redeliver: record({ id: count, queueId: count, position: count, delayMs: among(0, 1, 3_600_000) }),
    unsubscribe: record({ id: count, forget: boolean() }),
    store: count,
  },
  verdict: {
    welcome: record({ version: count, siteId: id, accountId: count, uuid: maybe(fc.uuid()) }),
    goodbye: record({ reason: among('Retry', 'DuplicateLogin', 'PasswordNotMatched'), detail: name }),
  },
  toService: {
    pong: nothing,
    serviceState: record({
      status: among('Online', 'Online', 'Disabled'),
      hostname: name,
      guestsAllowed: boolean(),
      generation: count,
    }),
    users: record({ part, entries: few(user), removedIds: few(count) }),
    offerRoute: record({ route, linkId: id, resume: boolean(), client }),
    closeRoute,
    peerAddress: record({ route, address: among('127.0.0.1', '::1', 'x') }),
    routeCredit: record({ route, amount: count }),
    recheckLinks: nothing,
    endLinks: few(record({ linkId: id, reason: among('Revoked', 'Restarted') }), 1),
    eventsCommitted: record({ run: id, serial: count }),
  },
  toClient: {
    clientState: record({ status: among('Online', 'Online', 'AccessDenied'), user }),
    services: record({ part, entries: few(service), removedIds: few(count) }),
    closeRoute,
    peerAddress: record({ route, address: among('127.0.0.1', '::1', 'x') }),
    routeCredit: record({ route, amount: count }),
    subscribed: record({ id: count, declared: boolean() }),
    deliverEvents: record({
      id: count,
      queueId: count,
      serviceId: count,
      category: among('Replacing', 'Queueing', 'Private'),
      from: count,
      position: count,
      again: boolean(),
      sentAt: count,
      events: few(record({ createdAt: count, data })),
    }),
    stored: count,
  },
};

/** One message of these groups. */
export const anyOf = (...groups) => choice(Object.assign({}, ...groups));

/** A relay frame whose record means nothing. */
export const relayFrame = record({ route, record: fc.uint8Array({ minLength: 1, maxLength: 120 }) });

export const requestBody = choice({
  tcpConnect: record({ virtualPort: fc.nat(3), window: count, sessionTag: maybe(der) }),
  udpConnect: record({ virtualPort: fc.nat(3), sessionTag: maybe(der) }),
  ping: nothing,
  call: record({ name, arguments: der, sessionTag: maybe(der) }),
  listPorts: record({ from: count }),
});

export const linkMessages = {
  request: record({ id: count, body: requestBody }),
  response: record({
    id: count,
    body: choice({
      refused: among('Unsupported', 'AccessDenied', 'ServiceBusy'),
      accepted: record({ window: count }),
      result: der,
      failed: record({ errorCode: count, errorData: der }),
      ports: record({ ports: few(record({ protocol: among('tcp', 'udp'), port: fc.nat(3) })), next: maybe(count) }),
    }),
    target: maybe(among('Unreachable', 'Refused', 'TimedOut')),
  }),
  closeFlow: record({ id: count, sent: count, revoked: boolean(), aborted: maybe(boolean()) }),
  cancel: count,
};

const pathKind = among('proxy', 'tcp', 'ice');
const step = choice({
  abandon: name,
  iceDescription: name,
  iceCandidate: name,
  tcpRequest: nothing,
  // No address, so that nothing is ever dialled.
  tcpOffer: record({ addresses: constant(['?']), port: among(1, 65_535), knock: id, reply: id }),
});

export const signals = {
  path: record({ kind: pathKind, attempt: count, step }),
  silent: pathKind,
  close: among('Lost', 'Idle', 'Shutdown', 'Revoked', 'Violation'),
  retryPaths: nothing,
};
