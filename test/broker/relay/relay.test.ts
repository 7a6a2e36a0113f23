import { createHash, randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Monitor } from '../../../src/broker/core/monitor.js';
import { CreditWindow, MAX_WINDOW } from '../../../src/broker/relay/credit-window.js';
import { Relay } from '../../../src/broker/relay/relay.js';
import { Limits } from '../../../src/protocol/limits.js';
import { INITIAL_RELAY_CREDIT, RELAY_HEADER_SIZE, relayCost, writeRoute } from '../../../src/protocol/relay-frame.js';
import { RawPeer } from '../../support/raw-peer.js';
import { onlinePair, openRoute, recordingLogger, testSite } from '../support.js';

const MiB = 1024 * 1024;
const LARGEST = Buffer.alloc(Limits.record, 7);
const LARGEST_COST = relayCost(RELAY_HEADER_SIZE + Limits.record);
const request = (route) => ({ route, serviceId: 0, linkId: randomBytes(16), resume: false });

/** Sends largest records until the broker stops granting credit. Returns how many. */
async function fill(peer, route) {
  let sent = 0;
  for (let quiet = 0; quiet < 5; quiet++) {
    for (; peer.canSend(route, LARGEST.length); sent++, quiet = 0) peer.sendFrame(route, LARGEST);
    await peer.sync();
  }
  return sent;
}

describe('a route', () => {
  it('carries records both ways, under each connection’s own number', async () => {
    const { owner, service, client } = await onlinePair();
    const opening = { ...request(40), resume: true };
    client.send('openRoute', opening);
    client.sendFrame(40, 'ping');
    const offer = await service.next('offerRoute');
    expect(offer).toMatchObject({ route: 1, resume: true, client: { id: owner.id, userId: client.state.user.id } });
    expect([offer.linkId, offer.client.publicKey].map(Buffer.from)).toEqual([opening.linkId, client.login.publicKey]);
    expect(await service.next('frame')).toEqual({ route: 1, record: Buffer.from('ping') });
    service.sendFrame(1, 'pong');
    service.send('closeRoute', { route: 1, reason: 'UnknownLink' });
    expect(await client.next('frame')).toEqual({ route: 40, record: Buffer.from('pong') });
    expect(await client.next('closeRoute')).toEqual({ route: 40, reason: 'UnknownLink' });
    client.sendFrame(40, 'late');
    client.send('closeRoute', { route: 40, reason: 'Interrupted' });
    await client.sync();
    expect([await service.drain('frame'), await service.drain('closeRoute')]).toEqual([[], []]);
  });

  it('tells one end the address of the other only at that one’s word, and once', async () => {
    const { device, owner } = await testSite({ trustProxy: ['127.0.0.1'] });
    const from = (address) => ({ headers: { 'X-Forwarded-For': address } });
    const service = await RawPeer.join(device.uri, {}, from('192.0.2.1'));
    const client = await RawPeer.join(owner.uri, {}, from('2001:db8::2'));
    await openRoute(client, service, 40);
    for (let times = 0; times < 3; times++) client.send('showAddress', { route: 40 });
    expect(await client.drain('peerAddress')).toEqual([]);
    expect(await service.drain('peerAddress')).toEqual([{ route: 1, address: '2001:db8::2' }]);
    service.send('showAddress', { route: 1 });
    expect(await client.next('peerAddress')).toEqual({ route: 40, address: '192.0.2.1' });
  });

  it('delivers mixed sizes whole and in order, and counts them for both accounts', async () => {
    const { admin, owner, service, client } = await onlinePair();
    await openRoute(client, service);
    const [sent, received] = [createHash('sha256'), createHash('sha256')];
    service.onFrame = (_, record) => received.update(`${record.length}`).update(record);
    const sizes = fc.sample(
      fc.oneof(fc.integer({ min: 1, max: 200 }), fc.integer({ min: 1, max: Limits.record })),
      600,
    );
    for (const size of sizes) {
      const record = randomBytes(size);
      sent.update(`${size}`).update(record);
      await client.sendWithinCredit(1, record);
    }
    await client.close();
    await service.next('closeRoute');
    expect(received.digest('hex')).toBe(sent.digest('hex'));
    const relayedBytes = sizes.reduce((sum, size) => sum + size + RELAY_HEADER_SIZE, 0);
    expect(await admin.getClient('home', owner.id)).toMatchObject({ relayedBytes, online: false });
    expect(await admin.getService('home', 0)).toMatchObject({ relayedBytes, online: true });
  });

  it('to a stalled receiver blocks only itself, and later delivers everything before its close', async () => {
    const { admin, service, client } = await onlinePair({ multiService: true });
    const other = await RawPeer.join((await admin.addService('home', 'attic')).uri);
    await openRoute(client, service, 1);
    await openRoute(client, other, 2);
    service.ws.pause();
    const sent = await fill(client, 1);
    expect(sent * LARGEST.length).toBeLessThan(48 * MiB);
    for (let i = 0; i < 50; i++) await client.sendWithinCredit(2, LARGEST);
    for (let i = 0; i < 50; i++) await other.next('frame');
    client.send('closeRoute', { route: 1, reason: 'Interrupted' });
    await client.sync();
    let received = 0;
    service.onFrame = () => {
      if (!service.log.some(({ type }) => type === 'closeRoute')) received++;
    };
    service.ws.resume();
    await service.next('closeRoute');
    expect(received).toBe(sent);
  });

  it('whose sender exceeds its credit is closed, and no other', async () => {
    const { service, client } = await onlinePair();
    await openRoute(client, service, 1);
    await openRoute(client, service, 2);
    service.ws.pause();
    while (!client.log.some(({ type }) => type === 'closeRoute')) {
      for (let i = 0; i < 8; i++) client.sendFrame(1, LARGEST);
      await client.sync();
    }
    expect(await client.drain('closeRoute')).toEqual([{ route: 1, reason: 'Violation' }]);
    service.ws.resume();
    expect(await service.next('closeRoute')).toEqual({ route: 1, reason: 'Violation' });
    service.sendFrame(2, 'still here');
    expect((await client.next('frame')).route).toBe(2);
  });

  it('gets more credit while its sender spends all of it in every round trip', async () => {
    const { service, owner } = await onlinePair({ tls: false });
    const client = await RawPeer.join(owner.uri, {}, { autoPong: false });
    await openRoute(client, service);
    let inFlight = 0;
    service.onFrame = () => inFlight--;
    const pings = [];
    client.ws.on('ping', (data) => pings.push(data));
    for (let trip = 0; trip < 30 && client.credit(1) < MAX_WINDOW * 0.75; trip++) {
      for (let frames = Math.floor(client.credit(1) / LARGEST_COST); frames > 0; frames--) {
        client.sendFrame(1, LARGEST);
        inFlight++;
      }
      await service.until(() => inFlight === 0);
      await client.sync();
      for (const data of pings.splice(0)) client.ws.pong(data);
      await client.sync();
    }
    expect(client.credit(1)).toBeGreaterThanOrEqual(MAX_WINDOW * 0.75);
    expect(client.credit(1)).toBeLessThanOrEqual(MAX_WINDOW);
  });

  it('is refused beyond the client’s limit, until one is closed', async () => {
    const { service, client } = await onlinePair({ limits: { linksPerClient: 2 } });
    for (const route of [1, 2, 3]) client.send('openRoute', request(route));
    expect(await client.drain('closeRoute')).toEqual([{ route: 3, reason: 'Busy' }]);
    await service.drain('offerRoute');
    client.send('closeRoute', { route: 1, reason: 'Interrupted' });
    expect(await openRoute(client, service, 4)).toMatchObject({ route: 3 });
  });

  it('is refused before its offers could get a stalled service dropped', async () => {
    const { service, client } = await onlinePair({ limits: { controlBytesPerConnection: 4 * 65_536 } });
    await openRoute(client, service);
    service.ws.pause();
    await fill(client, 1);
    for (let route = 2; route < 2000; route++) {
      client.send('openRoute', request(route));
      if (route % 100 === 0) await client.sync();
    }
    expect(new Set((await client.drain('closeRoute')).map(({ reason }) => reason))).toEqual(new Set(['Busy']));
    service.ws.resume();
    await service.sync();
  });
});

describe('queues', () => {
  function fakeEnd(relay) {
    const end = { written: [], sent: [], room: 0 };
    const writer = {
      get hasRoom() {
        return end.room > 0;
      },
      writeFrame(frame) {
        end.room--;
        end.written.push(frame);
      },
    };
    end.table = relay.attach(
      { writer, send: (message) => end.sent.push(message), roundTrip: () => false },
      { id: 'site' },
    );
    end.makeRoom = (frames) => {
      end.room = frames;
      writer.onRoom();
    };
    end.closed = () => end.sent.filter(({ type }) => type === 'closeRoute').map(({ value }) => value);
    return end;
  }

  /** Joins two ends, and returns a function that sends a frame from the first. */
  function join(from, to) {
    const [near, far] = [from, to].map(({ table }) => table.add(table.claimNext()));
    near.connect(far);
    far.connect(near);
    return (frame = Buffer.alloc(60_000)) => {
      writeRoute(frame, near.route);
      from.table.onFrame(frame);
    };
  }

  function ends(count, limits) {
    const relay = new Relay(
      { relayBytes: 64 * MiB, relayBytesPerConnection: 64 * MiB, linksPerClient: 99, ...limits },
      new Monitor(recordingLogger()),
    );
    return Array.from({ length: count }, () => fakeEnd(relay));
  }

  it('take turns at a slow receiver', () => {
    const [sender, receiver] = ends(2);
    const [bulk, interactive] = [join(sender, receiver), join(sender, receiver)];
    for (const send of [bulk, bulk, bulk, bulk, interactive]) send();
    receiver.makeRoom(5);
    expect(receiver.written.map((frame) => frame.readUInt32BE(1))).toEqual([1, 2, 1, 1, 1]);
  });

  it('pass a frame on as it is, but do not let a small one keep a large buffer', () => {
    const [sender, receiver] = ends(2);
    const send = join(sender, receiver);
    const [large, small] = [Buffer.alloc(60_000), Buffer.alloc(65_536).subarray(0, 40)];
    send(large);
    send(small);
    receiver.makeRoom(2);
    expect(receiver.written[0]).toBe(large);
    expect(receiver.written[1].buffer.byteLength).toBe(40);
  });

  it.each([
    ['one connection', { relayBytesPerConnection: 350_000 }, 1],
    ['all connections', { relayBytes: 350_000 }, 2],
  ])('beyond the cap for %s lose the longest one', (_, limits, second) => {
    const all = ends(3, limits);
    const [long, short] = [join(all[0], all[1]), join(all[0], all[second])];
    for (const send of [long, long, long, long, short, short]) send();
    expect([all[0].closed(), all[1].closed()]).toEqual(Array(2).fill([{ route: 1, reason: 'Interrupted' }]));
    all[second].makeRoom(9);
    expect(all[second].written).toHaveLength(2);
  });
});

describe('a credit window', () => {
  it('never exceeds its maximum, and always lets a sender with nothing waiting send the largest frame', () => {
    const step = fc.oneof(
      fc.record({ send: fc.integer({ min: 1, max: 300 }), cost: fc.integer({ min: 134, max: LARGEST_COST }) }),
      fc.record({ release: fc.integer({ min: 1, max: 600 }) }),
      fc.record({ mayGrow: fc.boolean() }),
    );
    fc.assert(
      fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
        const window = new CreditWindow();
        const waiting = [];
        let credit = INITIAL_RELAY_CREDIT;
        for (const { send = 0, cost, release = 0, mayGrow } of steps) {
          for (let i = 0; i < send && window.spend(cost); i++) {
            credit -= cost;
            waiting.push(cost);
          }
          for (const left of waiting.splice(0, release)) window.release(left);
          if (mayGrow !== undefined) {
            window.endSample(mayGrow);
            window.startSample();
          }
          credit += window.takeGrant();
          expect(window.spend(credit + 1)).toBe(false);
          expect(credit).toBeGreaterThanOrEqual(waiting.length === 0 ? LARGEST_COST : 0);
          expect(waiting.reduce((sum, each) => sum + each, credit)).toBeLessThanOrEqual(MAX_WINDOW);
        }
      }),
    );
  });

  it('grows only for a limited sender with a receiver that keeps up, and shrinks again', () => {
    const window = new CreditWindow();
    const trip = (share, { delivered = true, mayGrow = true } = {}) => {
      const cost = Math.floor(window.size * share);
      window.startSample();
      expect(window.spend(cost)).toBe(true);
      if (delivered) window.release(cost);
      window.endSample(mayGrow);
      if (!delivered) window.release(cost);
      window.takeGrant();
      return window.size / INITIAL_RELAY_CREDIT;
    };
    expect([trip(0.3), trip(1, { mayGrow: false }), trip(1, { delivered: false })]).toEqual([1, 1, 1]);
    expect([trip(1), trip(1), trip(1), trip(1, { delivered: false }), trip(0.01)]).toEqual([4, 16, 64, 32, 16]);
  });
});
