import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { sql } from 'kysely';
import { Webhook } from 'standardwebhooks';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { awayFrom } from '../../../src/broker/admin/webhooks/alerts.js';
import { pauseAfter } from '../../../src/broker/admin/webhooks/courier.js';
import { LocalBus } from '../../../src/broker/bus/local-bus.js';
import { dropOverflow, WEBHOOK_QUEUE_LENGTH } from '../../../src/broker/store/webhook-queue.js';
import { ServiceEndpoint } from '../../../src/index.js';
import { Timing } from '../../../src/transport/timing.js';
import { temporaryFolder } from '../../support/folder.js';
import { serve } from '../../support/servers.js';
import { plainStructure } from '../../support/site.js';
import { addHome } from '../support.js';
import { startNodes } from './support.js';

// The clock runs on, but tests can put it forward.
const realNow = Date.now;
let ahead = 0;
const skip = (seconds) => {
  ahead += seconds * 1000;
};
beforeEach(() => {
  Date.now = () => realNow() + ahead;
});
afterEach(() => {
  Date.now = realNow;
  ahead = 0;
});

/** A receiver on loopback, as a webhook of `admin`. `got` has what the reference library accepts of its requests. */
async function receiver(admin, options = {}, answer = (response, _message) => response.end(), login = 'name:word') {
  const got = [];
  const requests = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const message = new Webhook(hook.secret).verify(body, request.headers);
    requests.push({ path: request.url, headers: request.headers, body, at: Date.now() });
    got.push(message);
    answer(response, message);
  });
  const url = `http://${login}@127.0.0.1:${await serve(server)}/in?key=1`;
  const hook = await admin.addWebhook(url, options);
  const heard = () => got.map(({ type, data }) => `${type.slice('service.'.length)} ${data.hostname}`);
  const state = async (asked = admin) => (await asked.listWebhooks()).items.find(({ id }) => id === hook.id);
  return { ...hook, got, requests, heard, state };
}

async function fleet(count = 1, names = ['a']) {
  const nodes = await startNodes(count);
  const { admin } = nodes;
  await admin.addSite('fleet', { multiService: true });
  const [uris, peers] = [{}, {}];
  for (const name of names) {
    uris[name] = (await admin.addService('fleet', name)).uri;
    peers[name] = await nodes.joinAt(uris[name]);
  }
  const leave = async (name) => {
    await peers[name].close();
    await expect.poll(async () => (await admin.getService('fleet', name)).status).toBe('Offline');
  };
  return { ...nodes, uris, peers, leave };
}

describe('a webhook', () => {
  it('tells of a long absence and its end, but not of a short one, an old one, a disabled service or another site', async () => {
    const { admin, joinAt, uris, leave } = await fleet(1, ['long', 'short', 'old', 'disabled']);
    const other = await joinAt((await addHome(admin)).device.uri);
    await leave('old');
    skip(61);
    const hook = await receiver(admin, { site: 'fleet' });
    await other.close();
    await admin.updateService('fleet', 'disabled', { enabled: false });
    await admin.updateService('fleet', 'long', { tags: ['north'] });
    await leave('short');
    await leave('long');
    skip(30);
    await joinAt(uris.short);
    const { items } = await admin.listOutages('fleet', { service: 'long' });
    const [{ startedAt: offlineSince, serviceId }] = items;
    skip(31);
    await expect.poll(hook.heard).toEqual(['offline long']);
    await joinAt(uris.long);
    const data = { site: 'fleet', hostname: 'long', serviceId, tags: ['north'], address: '127.0.0.1', offlineSince };
    await expect
      .poll(() => hook.got)
      .toEqual([
        { type: 'service.offline', timestamp: new Date(Date.parse(offlineSince) + 60_000).toISOString(), data },
        { type: 'service.online', timestamp: expect.any(String), data },
      ]);
    const [{ path, headers, body }] = hook.requests;
    expect([path, headers.authorization]).toEqual(['/in?key=1', `Basic ${btoa('name:word')}`]);
    expect(() => new Webhook(hook.secret).verify(body.replace('long', 'lung'), headers)).toThrow('signature');
    await expect.poll(hook.state).toMatchObject({ pending: 0, lastError: null, lastDeliveredAt: expect.any(String) });
  });

  it('tells of an enrolment, and once of a contest', async () => {
    const { admin, joinAt, uris } = await fleet();
    const hook = await receiver(admin);
    const { uri } = await admin.addToken('fleet');
    for (let rival = 0; !(await admin.getService('fleet', 'a')).contested || rival < 4; rival++) await joinAt(uris.a);
    const options = { uri, hostname: 'new', structure: plainStructure(), stateDir: temporaryFolder() };
    const device = ServiceEndpoint.create(options);
    onTestFinished(() => device.close());
    device.connect().catch(() => {});
    await expect.poll(hook.heard).toEqual(['contested a', 'enrolled new']);
  });

  it('is sent again under the same id, across a restart, and no redirect is followed', async () => {
    const { admin, broker, start, leave } = await fleet();
    let accept = false;
    const hook = await receiver(admin, { offlineSeconds: 10 }, (response) => {
      response.writeHead(accept ? 204 : 307, { Location: '/elsewhere' }).end();
    });
    await leave('a');
    skip(11);
    await expect.poll(hook.state).toMatchObject({ pending: 1, lastError: expect.stringContaining('307') });
    await broker.close();
    accept = true;
    skip(3600);
    const restarted = (await start()).admin;
    await expect.poll(() => hook.state(restarted)).toMatchObject({ pending: 0, lastError: null });
    expect(hook.requests.length).toBeGreaterThan(1);
    expect(new Set(hook.requests.map(({ path, headers }) => `${path} ${headers['webhook-id']}`)).size).toBe(1);
  });

  it("keeps one service's messages in order, and lets others pass one that is refused", async () => {
    const { admin, joinAt, uris, leave } = await fleet(1, ['a', 'b']);
    let accept = false;
    const hook = await receiver(admin, { offlineSeconds: 10 }, (response, { data }) => {
      response.writeHead(accept || data.hostname === 'b' ? 200 : 400, { 'Retry-After': '600' }).end();
    });
    await leave('a');
    await leave('b');
    skip(11);
    await expect.poll(hook.heard).toEqual(['offline a', 'offline b']);
    for (const name of 'ab') await joinAt(uris[name]);
    await expect.poll(hook.heard).toEqual(['offline a', 'offline b', 'online b']);
    accept = true;
    skip(601);
    await expect.poll(() => hook.heard().slice(3)).toEqual(['offline a', 'online a']);
  });

  it('is not delayed by another whose receiver hangs, is overloaded or is gone', async () => {
    const { admin, broker, leave } = await fleet(1, ['a', 'b']);
    const options = { offlineSeconds: 10 };
    const hanging = await receiver(admin, options, () => {});
    const busy = await receiver(admin, options, (response) => response.writeHead(503, { 'Retry-After': '600' }).end());
    const gone = await receiver(admin, options, (response) => response.writeHead(410).end());
    const quick = await receiver(admin, options);
    await leave('a');
    await leave('b');
    skip(11);
    await expect.poll(quick.heard).toEqual(['offline a', 'offline b']);
    await expect.poll(gone.state).toMatchObject({ enabled: false, pending: 0, lastError: 'HTTP 410' });
    await expect.poll(busy.state).toMatchObject({ pending: 2, lastError: 'HTTP 503' });
    expect(await hanging.state()).toMatchObject({ pending: 2, lastError: null });
    await broker.close();
    expect([hanging, busy, gone].map(({ heard }) => heard())).toEqual(Array(3).fill(['offline a']));
  });

  it('after a long stop of the broker, tells only of the service that stays away', async () => {
    const { admin, broker, start, joinAt, uris } = await fleet(1, ['a', 'b', 'lost']);
    const hook = await receiver(admin, { offlineSeconds: 10 });
    await broker.close();
    skip(3600);
    const restarted = await start();
    await joinAt(uris.a, restarted);
    // An enrolment shows that the broker has looked for news since the start.
    skip(Timing.maxReconnect / 1000 - 10);
    const { uri } = await restarted.admin.addToken('fleet');
    const options = { uri, hostname: 'new', structure: plainStructure(), stateDir: temporaryFolder() };
    const device = ServiceEndpoint.create(options);
    onTestFinished(() => device.close());
    device.connect().catch(() => {});
    await expect.poll(hook.heard).toEqual(['enrolled new']);
    await joinAt(uris.b, restarted);
    await restarted.admin.updateService('fleet', 'new', { enabled: false });
    skip(30);
    await expect.poll(hook.heard).toEqual(['enrolled new', 'offline lost']);
  });

  it('tells of an absence of two days although the broker restarts every night', async () => {
    const { admin, broker, start } = await fleet();
    const hook = await receiver(admin, { offlineSeconds: 48 * 3600 });
    let node = broker;
    for (let night = 0; night < 3; night++) {
      await node.close();
      node = await start();
      skip(night < 2 ? 23.9 * 3600 : 3600);
    }
    await expect.poll(hook.heard).toEqual(['offline a']);
  });

  it('sends a password that has a bare percent sign', async () => {
    const { admin, leave } = await fleet();
    const hook = await receiver(admin, { offlineSeconds: 0 }, undefined, 'a%40b:100%');
    await leave('a');
    await expect.poll(hook.heard).toEqual(['offline a']);
    expect(hook.requests[0].headers.authorization).toBe(`Basic ${btoa('a@b:100%')}`);
  });

  it('puts off the messages behind a refused one too, so that no search has to step over them', async () => {
    const { admin, db, joinAt, uris, leave } = await fleet();
    let answer: () => void;
    const hook = await receiver(admin, { offlineSeconds: 0 }, (response) => {
      answer = () => response.writeHead(404, { 'Retry-After': '600' }).end();
    });
    await leave('a');
    await expect.poll(hook.heard).toEqual(['offline a']);
    await joinAt(uris.a);
    await expect.poll(hook.state).toMatchObject({ pending: 2 });
    answer();
    await expect.poll(hook.state).toMatchObject({ lastError: 'HTTP 404' });
    expect(await db.selectFrom('webhook_messages').select('id').where('due_at', '<=', Date.now()).execute()).toEqual(
      [],
    );
  });

  it.each([500, 503])('tries again after a %i although the clock has been set back since', async (status) => {
    const { admin, leave } = await fleet();
    skip(365 * 24 * 3600);
    const hook = await receiver(admin, { offlineSeconds: 0 }, (response) => {
      response.writeHead(ahead ? status : 200, { 'Retry-After': '600' }).end();
    });
    await leave('a');
    await expect.poll(hook.state).toMatchObject({ lastError: `HTTP ${status}` });
    ahead = 0;
    await expect.poll(hook.state).toMatchObject({ pending: 0 });
  });

  it('is sent by one node of a cluster, and by another when that one has gone', async () => {
    const { admin, nodes, db, start, joinAt, uris, leave } = await fleet(3);
    const hook = await receiver(admin, { offlineSeconds: 10 });
    await leave('a');
    skip(11);
    await expect.poll(async () => (await hook.state()).lastDeliveredAt).not.toBeNull();
    const sender = () => db.selectFrom('webhook_sender').select('node_id').executeTakeFirstOrThrow();
    const first = await sender();
    await Promise.all(nodes.map((node) => node.close()));
    const next = await start(new LocalBus(new LocalBus()));
    await joinAt(uris.a, next);
    await expect.poll(hook.heard).toEqual(['offline a', 'online a']);
    expect(await sender()).not.toEqual(first);
  });

  it('is not repeated while a full disk cannot record its delivery', async () => {
    const { admin, faults, logger, leave } = await fleet();
    const hook = await receiver(admin, { offlineSeconds: 10 }, (response) => {
      faults.full = true;
      response.end();
    });
    await leave('a');
    skip(11);
    await expect.poll(() => logger.lines.filter(({ webhook }) => webhook === hook.id).length).toBeGreaterThan(1);
    faults.full = false;
    await expect.poll(hook.state).toMatchObject({ pending: 0 });
    expect(hook.heard()).toEqual(['offline a']);
  });

  it('loses the oldest messages of a queue that is too long', async () => {
    const { admin, db } = await startNodes();
    const { id } = await admin.addWebhook('http://127.0.0.1:1/');
    await db.updateTable('webhooks').set({ enabled: 0 }).execute();
    await sql`insert into webhook_messages (webhook_id, id, service_key, body)
      with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < ${WEBHOOK_QUEUE_LENGTH + 2})
      select cast(${id} as bigint), cast(100000 + n as text), '', '' from numbers`.execute(db);
    await dropOverflow(db, id);
    const left = db.selectFrom('webhook_messages').select('id').orderBy('id').limit(1);
    expect(await left.execute()).toEqual([{ id: '100003' }]);
  });

  it('is checked, listed without its secret, audited without its path, and removed with its site', async () => {
    const { admin } = await startNodes();
    await admin.addSite('home');
    for (const url of ['ftp://127.0.0.1/', 'file:///x', '127.0.0.1:1', 'http://', 'http://127.0.0.1/a b', '', 7]) {
      await expect(admin.addWebhook(url)).rejects.toMatchObject({
        code: 'InvalidInput',
        message: expect.stringContaining('invalid url'),
      });
    }
    const url = 'https://127.0.0.1:1/private';
    await expect(admin.addWebhook(url, { offlineSeconds: -1 })).rejects.toThrow('invalid options.offlineSeconds');
    await expect(admin.addWebhook(url, { site: 'none' })).rejects.toMatchObject({ code: 'NotFound' });
    const { secret, ...details } = await admin.addWebhook(url, { site: 'home' });
    expect(secret).toMatch(/^whsec_/);
    expect((await admin.listWebhooks()).items).toEqual([{ ...details, url, site: 'home', offlineSeconds: 60 }]);
    const [entry] = (await admin.listAudit({ site: 'home' })).items;
    expect(entry).toMatchObject({ action: 'addWebhook', arguments: ['https://127.0.0.1:1', { site: 'home' }] });
    await admin.removeSite('home');
    await expect(admin.removeWebhook(details.id)).rejects.toMatchObject({ code: 'NotFound' });
  });
});

describe('the times of webhooks', () => {
  it('pause for twice as long after each failure, up to a quarter of an hour', () => {
    vi.spyOn(Math, 'random').mockReturnValue(0);
    const pauses = [1, 2, 3, 10, 11, 5000].map(pauseAfter);
    vi.mocked(Math.random).mockRestore();
    expect(pauses).toEqual([1000, 2000, 4000, 512_000, 900_000, 900_000]);
  });

  it('leave a service the time to notice that its node died, and its longest pause after a start', () => {
    const away = (cause, since, clustered) => awayFrom({ started_at: 1e6, cause }, { since, clustered }) - 1e6;
    expect(away('Offline', 0, true)).toBe(0);
    expect(away('BrokerStopped', 0, true)).toBeGreaterThan(40_000);
    expect(away('Offline', 2e6, false)).toBeGreaterThan(1e6 + Timing.maxReconnect);
    expect(away('BrokerStopped', 1e6 + 500, false)).toBeLessThan(10_000);
  });
});
