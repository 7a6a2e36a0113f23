import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Hono } from 'hono';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { connectAdmin } from '../../../src/broker/index.js';
import { temporaryFolder } from '../../support/folder.js';
import { addHome, http, testBroker } from '../support.js';
import { startNodes } from './support.js';

const ADMIN = ['admin'];
const READERS = ['admin', 'viewer'];

/** For every method: the roles that may call it, and arguments with which it succeeds, in this order. */
const methods = ({ client, spareClient, token, webhook }) => ({
  getBroker: [ADMIN],
  getCaller: [READERS],
  listAudit: [READERS],
  watch: [READERS],
  addSite: [ADMIN, 'other'],
  getSite: [READERS, 'home'],
  listSites: [READERS],
  resetGuestUri: [ADMIN, 'home'],
  updateSite: [ADMIN, 'home', { guestsAllowed: true }],
  removeSite: [ADMIN, 'other'],
  applyStructure: [ADMIN, 'home', 'boiler'],
  addService: [ADMIN, 'home', 'pump'],
  getService: [READERS, 'home', 'boiler'],
  listServices: [READERS, 'home'],
  updateService: [ADMIN, 'home', 'boiler', { enabled: true }],
  removeService: [ADMIN, 'home', 'pump'],
  addUser: [ADMIN, 'home', 'guest'],
  getUser: [READERS, 'home', 'Owner'],
  listUsers: [READERS, 'home'],
  updateUser: [ADMIN, 'home', 'Owner', { enabled: true }],
  removeUser: [ADMIN, 'home', 'guest'],
  addClient: [ADMIN, 'home'],
  getClient: [READERS, 'home', client],
  listClients: [READERS, 'home'],
  updateClient: [ADMIN, 'home', client, { enabled: true }],
  removeClient: [ADMIN, 'home', spareClient],
  resetPassword: [ADMIN, 'home', { client }],
  addToken: [ADMIN, 'home'],
  listTokens: [READERS, 'home'],
  removeToken: [ADMIN, 'home', token],
  listLinks: [READERS, 'home'],
  listOutages: [READERS, 'home'],
  addAdminToken: [ADMIN, 'another', { role: 'admin' }],
  listAdminTokens: [READERS],
  removeAdminToken: [ADMIN, 'another'],
  addWebhook: [ADMIN, 'http://127.0.0.1:1/'],
  listWebhooks: [READERS],
  removeWebhook: [ADMIN, webhook],
  resetAdminToken: [ADMIN],
});

/** For every route: a path, the roles that it serves if not all callers, and its status for them. */
const ROUTES = {
  'GET /healthz': ['/healthz', undefined, 200],
  'GET /console': ['/console', undefined, 302],
  'GET /console/*': ['/console/', undefined, 200],
  'GET /metrics': ['/metrics', ['admin', 'viewer', 'metrics'], 200],
  'POST /api/:method': ['/api/listSites', READERS, 200],
};

const CALLERS = ['nobody', 'wrong', 'removed', 'enrolment', 'metrics', 'viewer', 'admin', 'built-in'];
const roleOf = (caller) => (caller === 'built-in' ? 'admin' : caller);
const refusalOf = (caller) => (['metrics', 'viewer'].includes(caller) ? 403 : 401);

/** A broker with one of everything, and each secret that it has issued. */
async function furnished() {
  const { broker, admin, joinAt } = await startNodes();
  const { guestUri, device, owner } = await addHome(admin, true);
  (await joinAt(device.uri)).close();
  const enrolment = await admin.addToken('home');
  const hook = await admin.addWebhook('http://name:hook-password@127.0.0.1:1/hook-path?hook-query', { site: 'home' });
  const tokens = { wrong: 'x'.repeat(24), enrolment: new URL(enrolment.uri).username };
  tokens['built-in'] = new URL(broker.adminUri).username;
  for (const role of ['admin', 'viewer', 'metrics']) tokens[role] = (await admin.addAdminToken(role, { role })).token;
  tokens.removed = (await admin.addAdminToken('removed', { role: 'admin' })).token;
  await admin.removeAdminToken('removed');
  const ids = {
    client: owner.id,
    spareClient: (await admin.addClient('home')).id,
    token: enrolment.id,
    webhook: hook.id,
  };
  const inUris = [guestUri, device.uri, owner.uri].flatMap((uri) => [new URL(uri).username, new URL(uri).password]);
  const secrets = [...Object.values(tokens), ...inUris.filter(Boolean), hook.secret.slice(6), 'hook-'];
  const request = (caller, method, path, body) => {
    const headers = tokens[caller] ? { Authorization: `Bearer ${tokens[caller]}` } : {};
    return http(broker, path, { tls: false, method, headers, body });
  };
  const call = async (caller, method, args) => {
    if (method !== 'watch') return request(caller, 'POST', `/api/${method}`, JSON.stringify(args));
    const headers = tokens[caller] ? { Authorization: `Bearer ${tokens[caller]}` } : {};
    const answer = await fetch(`http://127.0.0.1:${broker.port}/api/watch`, { method: 'POST', headers, body: '[]' });
    await answer.body.cancel();
    return { status: answer.status, body: '' };
  };
  return { admin, table: methods(ids), secrets, request, call };
}

describe('access to administration', () => {
  it('is decided here for every method and every route', async () => {
    const mounts = vi.spyOn(Hono.prototype, 'route');
    onTestFinished(() => mounts.mockRestore());
    const { admin } = await startNodes();
    expect(Object.keys(admin).sort()).toEqual(Object.keys(methods({})).sort());
    const { routes } = mounts.mock.contexts.at(-1);
    const served = routes.filter(({ method }) => method !== 'ALL').map(({ method, path }) => `${method} ${path}`);
    expect([...new Set(served)].sort()).toEqual(Object.keys(ROUTES).sort());
  });

  it.each(CALLERS)('gives the caller "%s" exactly the routes and methods of its role', async (caller) => {
    const { admin, table, secrets, request, call } = await furnished();
    const audited = (await admin.listAudit()).total;
    const [actual, expected] = [{}, {}];
    let seen = '';
    for (const [route, [path, roles, status]] of Object.entries(ROUTES)) {
      const [verb] = route.split(' ');
      const answer = await request(caller, verb, path, verb === 'POST' ? '[]' : undefined);
      actual[route] = answer.status;
      expected[route] = !roles || roles.includes(roleOf(caller)) ? status : refusalOf(caller);
      seen += answer.body;
    }
    for (const [method, [roles, ...args]] of Object.entries(table)) {
      const answer = await call(caller, method, args);
      actual[method] = answer.status;
      expected[method] = roles.includes(roleOf(caller)) ? 200 : refusalOf(caller);
      seen += answer.body;
    }
    expect(actual).toEqual(expected);
    const leaked = secrets.filter((secret) => seen.includes(secret));
    // An admin's answers show that the search finds what is there.
    expect(leaked.length > 0, `secrets seen: ${leaked}`).toBe(roleOf(caller) === 'admin');
    expect((await admin.listAudit()).total > audited).toBe(roleOf(caller) === 'admin');
  });
});

describe('a named admin token', () => {
  it('is named in the audit log, and learns no other token', async () => {
    const { broker, admin } = await startNodes();
    const { token, uri } = await admin.addAdminToken('deploy', { role: 'admin' });
    const named = connectAdmin(uri);
    await named.addSite('one');
    await connectAdmin(broker.adminUri).addSite('two');
    expect((await admin.listAudit()).items).toMatchObject([
      { actor: 'http 127.0.0.1', site: 'two' },
      { actor: 'http 127.0.0.1 as deploy', site: 'one' },
      { actor: 'local', action: 'addAdminToken', site: null, arguments: ['deploy', { role: 'admin' }] },
    ]);
    expect(await named.getCaller()).toEqual({ name: 'deploy', role: 'admin' });
    expect(new URL((await named.getBroker()).adminUri).username).toBe(token);
  });

  it('is listed in pages, and refused if its name or role is bad', async () => {
    const { admin } = await startNodes();
    for (const name of ['b', 'a']) await admin.addAdminToken(name, { role: 'viewer' });
    const page = await admin.listAdminTokens({ limit: 1 });
    expect(page).toEqual({
      items: [{ name: 'a', role: 'viewer', createdAt: expect.any(String) }],
      next: 'a',
      total: 2,
    });
    expect((await admin.listAdminTokens({ after: page.next })).items).toMatchObject([{ name: 'b' }]);
    await expect(admin.addAdminToken('a', { role: 'admin' })).rejects.toMatchObject({ code: 'AlreadyExists' });
    await expect(admin.addAdminToken('c', { role: 'root' })).rejects.toThrow('invalid options.role');
    await expect(admin.addAdminToken('c')).rejects.toMatchObject({ code: 'InvalidInput' });
    await expect(admin.removeAdminToken('c')).rejects.toMatchObject({ code: 'NotFound' });
  });

  it('works at once on another node, and ends there at once, with its watch', async () => {
    const { admin, nodes } = await startNodes(2);
    const { uri } = await admin.addAdminToken('wall', { role: 'viewer' });
    const far = connectAdmin(uri.replace(`:${nodes[0].port}`, `:${nodes[1].port}`));
    let watching: Promise<unknown>;
    await new Promise((onReady) => {
      const changes = far.watch({ onReady })[Symbol.asyncIterator]();
      watching = changes.next().catch((error) => error);
    });
    await expect(far.addSite('x')).rejects.toMatchObject({ code: 'Forbidden' });
    await admin.removeAdminToken('wall');
    await expect(far.listSites()).rejects.toMatchObject({ code: 'Unauthorized' });
    expect(await watching).toMatchObject({ code: 'Unauthorized' });
  });

  it('fetches the metrics, and does nothing else, while the store is down', async () => {
    const { broker, admin, faults } = await startNodes();
    const { token, uri } = await admin.addAdminToken('ops', { role: 'admin' });
    faults.down = true;
    const scrape = (offered) =>
      http(broker, '/metrics', { tls: false, headers: { Authorization: `Bearer ${offered}` } });
    expect([(await scrape(token)).status, (await scrape('wrong')).status]).toEqual([200, 401]);
    await expect(connectAdmin(uri).getBroker()).rejects.toMatchObject({ code: 'Unavailable' });
  });
});

describe('the built-in admin token', () => {
  it('is replaced for good, in the data folder too, which holds no named token', async () => {
    const data = temporaryFolder();
    const broker = await testBroker({ data, tls: false });
    const old = broker.adminUri;
    const named = await broker.admin.addAdminToken('deploy', { role: 'admin' });
    const { uri } = await connectAdmin(old).resetAdminToken();
    expect(broker.adminUri).toBe(uri);
    expect((await connectAdmin({ data }).getBroker()).adminUri).toBe(uri);
    await expect(connectAdmin(old).listSites()).rejects.toMatchObject({ code: 'Unauthorized' });
    await broker.close();
    for (const file of readdirSync(data)) expect(readFileSync(join(data, file)).includes(named.token)).toBe(false);
    expect((await testBroker({ data, tls: false, port: broker.port })).adminUri).toBe(uri);
    expect((await connectAdmin(named.uri).getCaller()).name).toBe('deploy');
  });

  it('is replaced on every node', async () => {
    const { admin, nodes } = await startNodes(2);
    const old = nodes[1].adminUri;
    const { token } = await admin.resetAdminToken();
    await expect(connectAdmin(old).listSites()).rejects.toMatchObject({ code: 'Unauthorized' });
    expect(await connectAdmin(nodes[1].adminUri).getCaller()).toEqual({ name: null, role: 'admin' });
    expect(nodes[1].adminUri).toContain(token);
  });
});
