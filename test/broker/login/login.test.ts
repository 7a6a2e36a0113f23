import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ToBroker } from '../../../src/protocol/broker-messages.js';
import { Limits } from '../../../src/protocol/limits.js';
import { loginFor, plainStructure, RawPeer } from '../../support/raw-peer.js';
import { onlinePair, openRoute, recordingLogger, testSite } from '../support.js';

const HELLO = { minVersion: 1, maxVersion: 1 };

describe('a login', () => {
  it('is answered with welcome, a whole list and the state, in that order', async () => {
    const { broker, owner, service, client } = await onlinePair();
    expect(service.log.map(({ type }) => type).slice(0, 3)).toEqual(['welcome', 'users', 'serviceState']);
    expect(client.log.map(({ type }) => type).slice(0, 3)).toEqual(['welcome', 'services', 'clientState']);
    expect(service.welcome).toMatchObject({ accountId: 0, observedAddress: '127.0.0.1', stunPort: broker.port });
    expect(client.welcome).toMatchObject({ version: 1, accountId: owner.id, siteId: service.welcome.siteId });
    expect(service.state).toMatchObject({ status: 'Online', hostname: 'boiler', guestsAllowed: false });
    expect(client.state).toMatchObject({ status: 'Online', user: { name: 'Owner', kind: 'Member', roles: [] } });
  });

  it('is refused for the reason that applies', async () => {
    const { device, owner, guestUri } = await testSite();
    const refused = async (uri, overrides, reason) => (await RawPeer.dial(uri, overrides)).expectGoodbye(reason);
    await refused(device.uri, { password: 'wrong' }, 'PasswordNotMatched');
    await refused(owner.uri, { password: 'wrong' }, 'PasswordNotMatched');
    await refused(device.uri, { uuid: randomUUID() }, 'ServiceNotRegistered');
    await refused(owner.uri, { key: 'nobody' }, 'ClientNotRegistered');
    await refused(guestUri, { key: 'nobody' }, 'ClientNotRegistered');
    expect(await refused(owner.uri, { multiService: true }, 'ClientNotRegistered')).toMatch(/is single-service/);
    expect(await refused(guestUri, { multiService: true }, 'ClientNotRegistered')).toMatch(/is single-service/);
    expect(await refused(owner.uri, { password: undefined }, 'ClientNotRegistered')).toMatch(/of a stateful client/);
    expect(await refused(guestUri, { password: 'x' }, 'ClientNotRegistered')).toMatch(/of a stateless guest/);
  });

  it('with a wrong password leaves the account’s session alone', async () => {
    const { device, client, service } = await onlinePair();
    await (await RawPeer.dial(device.uri, { password: 'wrong' })).expectGoodbye('PasswordNotMatched');
    expect(await openRoute(client, service)).toMatchObject({ route: 1 });
  });

  it('needs a version that the broker speaks', async () => {
    const { owner } = await testSite();
    const newer = await RawPeer.open(owner.uri);
    newer.send('hello', { minVersion: 2, maxVersion: 3 });
    newer.ws.send(Buffer.from('a login of another shape'));
    expect(await newer.expectGoodbye('IncompatibleProtocolVersion')).toMatch(/upgrade the broker/);
    const flexible = await RawPeer.open(owner.uri);
    flexible.send('hello', { minVersion: 1, maxVersion: 9 });
    flexible.send('login', loginFor(owner.uri));
    expect(await flexible.next('welcome')).toMatchObject({ version: 1 });
  });

  it('gives a stateless guest an id made from its instance and its key', async () => {
    const { guestUri } = await testSite();
    const guests = [await RawPeer.join(guestUri), await RawPeer.join(guestUri)];
    for (const guest of guests) {
      const hash = createHash('sha256').update(guest.login.instanceId).update(guest.login.publicKey).digest('hex');
      expect(BigInt(guest.welcome.accountId)).toBe(BigInt(`0x${hash.slice(0, 12)}`) | (1n << 47n));
      await guest.sync();
    }
  });

  it('puts no secret in the log', async () => {
    const logger = recordingLogger();
    const { broker, device, owner, guestUri } = await onlinePair({ logger });
    await RawPeer.join(guestUri);
    await (await RawPeer.dial(owner.uri, { multiService: true })).closed;
    const logged = JSON.stringify([logger.lines, broker]);
    expect(logged).toContain('logged in');
    for (const uri of [device.uri, owner.uri, guestUri, broker.adminUri]) {
      expect(logged).not.toContain(new URL(uri).password || new URL(uri).username);
    }
  });
});

describe('a second login on an account', () => {
  it.each(['device', 'owner'])('wins, and the first %s is told', async (account) => {
    const { uri } = (await testSite())[account];
    const first = await RawPeer.join(uri, { attempt: 7 });
    const second = await RawPeer.join(uri);
    await first.expectGoodbye('DuplicateLogin');
    expect(second.state.status).toBe('Online');
  });

  it.each(['device', 'owner', 'guest'])('by the same %s replaces in silence, unless it is older', async (account) => {
    const site = await testSite();
    const uri = site[account]?.uri ?? site.guestUri;
    const first = await RawPeer.join(uri, { attempt: 5 });
    const second = await RawPeer.join(uri, first.again());
    await first.closed;
    expect(first.log.map(({ type }) => type)).not.toContain('goodbye');
    for (const attempt of [4, 6]) await (await RawPeer.dial(uri, { ...first.again(), attempt })).expectGoodbye('Retry');
    await second.sync();
  });

  it('is not harmed by a late close of the old socket', async () => {
    const { device, service, client } = await onlinePair();
    service.ws.pause();
    const successor = await RawPeer.join(device.uri);
    service.socket.destroy();
    await service.closed;
    expect(await openRoute(client, successor)).toMatchObject({ route: 1 });
    expect((await client.drain('services')).map(({ entries }) => entries[0].session)).toEqual([1, 1]);
  });

  it('leaves exactly one session when many come at once', async () => {
    const { device, client } = await onlinePair();
    const peers = await Promise.all(Array.from({ length: 20 }, () => RawPeer.open(device.uri)));
    for (const peer of peers) peer.logIn(device.uri);
    await expect.poll(() => peers.filter((peer) => !peer.isClosed).length).toBe(1);
    const winner = peers.find((peer) => !peer.isClosed);
    const { instanceId, session } = (await client.drain('services')).at(-1).entries[0];
    expect([Buffer.from(instanceId), session]).toEqual([winner.login.instanceId, 1]);
  });
});

describe('before the login', () => {
  it('a connection has limited time, at every stage', async () => {
    const { broker, owner } = await testSite({ limits: { loginSeconds: 3 } });
    const withoutTls = once(connect(broker.port, '127.0.0.1').resume(), 'close');
    expect(await (await RawPeer.open(owner.uri)).expectGoodbye('Retry')).toMatch(/too long/);
    await withoutTls;
    const plain = await testSite({ tls: false, limits: { loginSeconds: 0.2 } });
    await once(connect(plain.broker.port, '127.0.0.1').resume(), 'close');
  });

  it('a large message is refused before it is whole', async () => {
    const { owner } = await testSite();
    const peer = await RawPeer.open(owner.uri);
    peer.ws.send(Buffer.alloc(Limits.login + 1), { fin: false });
    expect(await peer.expectGoodbye('Retry')).toMatch(/more than 65536 bytes/);
  });

  const structureWith = (fields) => ({ structure: { compile: () => ({ ...plainStructure().compile(), ...fields }) } });
  it.each([
    ['a login without hello', (peer, uri) => peer.send('login', loginFor(uri))],
    ['a second hello', (peer) => [peer.send('hello', HELLO), peer.send('hello', HELLO)]],
    ['a ping', (peer) => peer.send('ping')],
    ['a relay frame', (peer) => peer.sendFrame(1, 'x')],
    ['a text message', (peer) => peer.ws.send('hello')],
    ['an empty message', (peer) => peer.ws.send(Buffer.alloc(0))],
    ['a control character in a version', (peer, uri) => peer.logIn(uri, { version: '1\u001b[2J' })],
    ['an undeclared owner role', (peer, uri) => peer.logIn(uri, structureWith({ ownerRole: 'Admin' }))],
    ['a repeated role', (peer, uri) => peer.logIn(uri, structureWith({ roles: ['A', 'A'] }))],
  ])('%s closes the connection', async (_, act) => {
    const { device } = await testSite({ tls: false });
    const peer = await RawPeer.open(device.uri);
    act(peer, device.uri);
    expect(await peer.expectGoodbye('Retry')).toMatch(/^protocol violation/);
  });
});

describe('after the login', () => {
  const route = { route: 1, serviceId: 0, linkId: randomBytes(16), resume: false };
  it.each([
    ['a second hello', 'client', (peer) => peer.send('hello', HELLO)],
    ['a second login', 'client', (peer) => peer.send('login', peer.login)],
    ['a route number used twice', 'client', (peer) => [peer.send('openRoute', route), peer.send('openRoute', route)]],
    ['a frame for a route that never was', 'client', (peer) => peer.sendFrame(9, 'x')],
    ['a frame with no record', 'client', (peer) => [peer.send('openRoute', route), peer.sendFrame(1, '')]],
    ['an openRoute from a service', 'service', (peer) => peer.send('openRoute', route)],
    ['cut-off DER', 'service', (peer) => peer.ws.send(ToBroker.encode({ type: 'hello', value: HELLO }).slice(0, -1))],
  ])('%s closes that connection only', async (_, who, act) => {
    const pair = await onlinePair({ tls: false });
    act(pair[who]);
    expect(await pair[who].expectGoodbye('Retry')).toMatch(/^protocol violation/);
    await pair[who === 'client' ? 'service' : 'client'].sync();
  });

  it('a message beyond the limit closes the connection', async () => {
    const { client, service } = await onlinePair();
    client.ws.send(Buffer.alloc(Limits.brokerMessage + 1, 1));
    await client.closed;
    expect(await service.drain('goodbye')).toEqual([]);
  });

  it('a message from a later version is ignored', async () => {
    const { client } = await onlinePair();
    client.ws.send(Buffer.of(0x9e, 0));
    expect(await client.drain('goodbye')).toEqual([]);
  });

  it('no damaged message makes the broker fail', async () => {
    const logger = recordingLogger();
    const { owner, service } = await onlinePair({ tls: false, logger });
    const samples = [
      { type: 'openRoute', value: route },
      { type: 'closeRoute', value: { route: 1, reason: 'Busy' } },
      { type: 'login', value: loginFor(owner.uri) },
    ].map((message) => ToBroker.encode(message));
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 });
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(...samples), damage, fc.boolean(), async (sample, edits, loggedIn) => {
        const bytes = Buffer.from(sample);
        for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
        const peer = await (loggedIn ? RawPeer.join(owner.uri) : RawPeer.open(owner.uri));
        if (!loggedIn) peer.send('hello', HELLO);
        peer.ws.send(bytes);
        await peer.close();
      }),
    );
    await service.sync();
    expect(logger.lines.filter(({ level }) => level === 'error')).toEqual([]);
  });
});
