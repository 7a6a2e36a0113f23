import { randomBytes } from 'node:crypto';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { MembershipUser } from '../../src/endpoint/user.js';
import { RemoteProcedure } from '../../src/index.js';
import { Admission } from '../../src/service/admission.js';
import { FrameType } from '../../src/transport/link/frames.js';
import { offerHandshake } from '../../src/transport/link/handshake.js';
import { call, open } from '../fuzz/rogue-steps.js';
import { watchCrashes } from '../support/fuzz.js';
import { joinRogue, RogueLink } from '../support/rogue-link.js';
import { online, PATHS, plainStructure, startPair, startSite } from '../support/site.js';
import { startWire } from '../support/wire.js';

/** A service whose procedure needs a role, and a client with that role that a test drives by hand. */
async function start() {
  const site = await startSite({ structure: plainStructure().setRoles(['Operator']), broker: { tls: false } });
  const wire = await startWire(site.broker.port);
  const service = await online(site.createService(wire.uri(await site.serviceUri()), PATHS.proxy));
  const served = [];
  service.registerProcedure('open', () => void served.push('call'), { access: ['Operator'] });
  service.tcpListen(1, () => void served.push('connection'));
  await site.admin.addUser('site', 'operator', { roles: ['Operator'] });
  await site.admin.addUser('site', 'visitor');
  const { id, uri } = await site.admin.addClient('site', { user: 'operator' });
  const peer = await joinRogue(uri);
  const [{ id: serviceId, publicKey }] = (await peer.next('services')).entries;
  const demote = () => site.admin.updateClient('site', id, { user: 'visitor' });
  return { site, service, wire, peer, served, demote, target: { id: serviceId, key: publicKey } };
}

/** Holds back what the service sends to the broker, until the function that is returned is called. */
function stall(service) {
  const { connection } = service.context.uplink;
  const held = [];
  const spy = vi.spyOn(connection, 'send').mockImplementation((message) => void held.push(message));
  return () => {
    spy.mockRestore();
    for (const message of held) connection.send(message);
  };
}

describe('a client that is moved to a user without a role', () => {
  it('gets no call through with a handshake that it had held up', async () => {
    const { peer, target, served, demote } = await start();
    const [route, linkId] = [1, randomBytes(16)];
    const { siteId, accountId: clientId } = peer.welcome;
    const identity = { siteId, serviceId: target.id, clientId, linkId };
    const offer = offerHandshake({ identity, keyPair: peer.keyPair, peerKey: target.key, features: 1 });
    peer.send('openRoute', { route, serviceId: target.id, linkId, resume: false });
    peer.sendFrame(route, Buffer.concat(offer.hello));
    const link = new RogueLink(peer, route, linkId, offer.finish((await peer.next('frame')).record).keys);
    await demote();
    await link.send('reliable', call(1, 'open'));
    await peer.until(() => link.isCut);
    expect(served).toEqual([]);
  });

  it("gets no call through on an open link while the broker's verdict is on its way", async () => {
    const { service, peer, target, served, demote } = await start();
    const link = await RogueLink.dial(peer, target);
    const resume = stall(service);
    await demote();
    await link.send('reliable', call(1, 'open'));
    await link.sync();
    resume();
    await peer.until(() => link.isCut);
    expect([served, link.closedFor]).toEqual([[], 'Revoked']);
  });
});

describe('requests that arrive while their link is checked', () => {
  async function startChecking() {
    const started = await start();
    const link = await RogueLink.dial(started.peer, started.target);
    const resume = stall(started.service);
    await started.site.admin.updateUser('site', 'visitor', { enabled: false });
    await link.send('reliable', open(1, 1), call(2, 'open'), open(3, 1), [FrameType.reset, 1, Buffer.of(1)]);
    await link.sync();
    expect(started.served).toEqual([]);
    return { ...started, link, resume };
  }

  it('are served in order once it has passed, but for those that were taken back', async () => {
    const { link, served, resume } = await startChecking();
    resume();
    expect((await link.message(1)).value.id).toBe(3);
    expect(served).toEqual(['call', 'connection']);
  });

  it('go on waiting when the service loses the broker, and are served once it is back', async () => {
    const { service, served, wire } = await startChecking();
    wire.blackout = true;
    wire.cut();
    await expect.poll(() => wire.connections).toBeGreaterThan(1);
    expect([service.getStatus(), served]).toEqual(['Offline', []]);
    wire.blackout = false;
    wire.cut();
    await expect.poll(() => served).toEqual(['call', 'connection']);
  });

  it('are not served when the service stops before the verdict', async () => {
    const { service, link, served, resume } = await startChecking();
    await expect.poll(() => service.context.links[0].isUsable).toBe(true);
    // A message that is not acknowledged keeps the link draining.
    link.reading = false;
    service.context.links[0].channels.send({ type: 'cancel', value: 1 });
    const closing = service.close();
    resume();
    await closing;
    expect(served).toEqual([]);
  });
});

it('a service that loses the broker again just after its return, with no word of a change, serves its direct links', async () => {
  const site = await startSite({ broker: { tls: false } });
  const wire = await startWire(site.broker.port);
  const service = await online(site.createService(wire.uri(await site.serviceUri()), PATHS.tcp));
  const client = await site.client(PATHS.tcp);
  await client.ping();
  const back = new Promise((resolve) => service.on('statusChanged', (status) => status === 'Online' && resolve(null)));
  wire.cut();
  await back;
  wire.blackout = true;
  wire.cut();
  expect(await client.ping()).toMatchObject({ mode: 'P2P' });
});

it('a service that is stopping, and so hears of no revocation, serves no new request', async () => {
  const { service, peer, target, served } = await start();
  const link = await RogueLink.dial(peer, target);
  await expect.poll(() => service.context.links[0].isUsable).toBe(true);
  // An answer that is not acknowledged keeps the link draining.
  link.reading = false;
  await link.send('reliable', call(1, 'open'));
  await link.sync();
  const closing = service.close();
  await link.send('reliable', call(2, 'open'));
  await closing;
  expect(served).toEqual(['call']);
});

it('a request for a name is refused when that name has passed to a service with another key', async () => {
  const site = await startSite({ multiService: true });
  const [safe, lamp] = [await site.service(PATHS.proxy, 'safe'), await site.service(PATHS.proxy, 'lamp')];
  const client = await site.client({
    ...PATHS.proxy,
    trustedKeys: { safe: safe.getPublicKey(), lamp: lamp.getPublicKey() },
  });
  const remote = client.findService('lamp');
  await client.ping(remote);
  await site.admin.updateService('site', 'safe', { hostname: 'old' });
  await site.admin.updateService('site', 'lamp', { hostname: 'safe' });
  await expect.poll(() => client.findService('safe')).toBe(remote);
  await expect(client.call(remote, new RemoteProcedure('open'))).rejects.toMatchObject({ code: 'KeyMismatch' });
});

it('guests leave a quarter of the 4,096 links to members', () => {
  const refused = { Guest: 0, Member: 0 };
  const acceptRoute = (kind) => ({ start() {}, close: (reason) => reason === 'Busy' && refused[kind]++ });
  const context = {
    settings: { trusts: () => true },
    welcome: {},
    uplink: { connection: { acceptRoute, send() {} } },
    side: (identity) => ({ identity }),
  };
  const admission = new Admission(context, { userOf: ({ kind }) => new MembershipUser({ kind }) });
  onTestFinished(() => admission.revokeAll());
  let id = 0;
  for (const kind of ['Guest', 'Member']) {
    for (let count = 0; count < 4096; count++) {
      admission.offer({
        route: kind,
        linkId: randomBytes(16),
        client: { id: ++id, kind, publicKey: Buffer.alloc(32) },
      });
    }
  }
  expect(refused).toEqual({ Guest: 1024, Member: 3072 });
});

describe('an exception of our own', () => {
  it.each(['service', 'client'])("in a %s's handshake ends only that handshake", async (role) => {
    const crashes = watchCrashes();
    const pair = await startPair(PATHS.proxy);
    pair[role].on('connectivityChanged', (change) => crashes.push(change));
    vi.spyOn(pair[role].context, 'createLink').mockImplementationOnce(() => {
      throw new RangeError('a bug');
    });
    await expect(pair.client.ping()).rejects.toMatchObject({ code: 'ConnectionAttemptFailed' });
    await pair.client.ping();
    expect(crashes).toEqual([]);
  });

  it("in handling a broker's message makes the endpoint log in again", async () => {
    const crashes = watchCrashes();
    const { site, service } = await startPair(PATHS.proxy);
    const errors = [];
    service.on('connectivityChanged', ({ error }) => error && errors.push(error.message));
    vi.spyOn(service, 'receive').mockImplementationOnce(() => {
      throw new RangeError('a bug');
    });
    await site.admin.addUser('site', 'newcomer');
    await expect.poll(() => service.findUser('newcomer')).toBeDefined();
    expect([errors, crashes]).toEqual([[expect.stringMatching(/internal error.*a bug/)], []]);
  });
});
