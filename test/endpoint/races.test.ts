// Two things in one tick, or the application acting from inside one of its own callbacks.
import { randomBytes } from 'node:crypto';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Feature } from '../../src/protocol/link-messages.js';
import { throwLater } from '../../src/transport/application.js';
import { systemClock } from '../../src/transport/clock.js';
import { offerHandshake } from '../../src/transport/link/handshake.js';
import { generateKeyPair } from '../../src/transport/noise/keys.js';
import { RawPeer } from '../support/raw-peer.js';
import { connectPair, next, PATHS, readAll, record, startPair, startSite } from '../support/site.js';

vi.mock('../../src/transport/application.js', async (original) => ({ ...(await original()), throwLater: vi.fn() }));

describe('a listener that stops its endpoint', () => {
  it.each([
    ['serviceOnline', ['serviceOnline', 'serviceOffline'], undefined, ['serviceOnline', 'serviceOffline']],
    ['statusChanged', ['statusChanged'], String, ['statusChanged:Online', 'statusChanged:Offline']],
  ])('on %s does not reverse the order for later listeners', async (event, names, describeValue, expected) => {
    const site = await startSite();
    await site.service();
    const client = site.createClient(await site.clientUri());
    const stopped = new Promise((resolve) => client.once(event, () => resolve(client.disconnect())));
    const log = record(client, names, describeValue);
    void client.connect();
    await stopped;
    expect(log).toEqual(expected);
  });
});

describe('a closing endpoint', () => {
  it('makes no link for a handshake that arrives while it drains', async () => {
    const site = await startSite();
    const service = await site.service();
    const keyPair = generateKeyPair();
    const peer = await RawPeer.join(await site.clientUri(), { publicKey: keyPair.publicKey });
    const [{ id: serviceId, publicKey: peerKey }] = (await peer.next('services')).entries;
    const linkId = randomBytes(16);
    const accepted = vi.spyOn(service.context.uplink.connection, 'acceptRoute');
    peer.send('openRoute', { route: 1, serviceId, linkId, resume: false });
    await expect.poll(() => accepted.mock.results.length).toBe(1);

    const identity = { siteId: peer.welcome.siteId, serviceId, clientId: peer.welcome.accountId, linkId };
    const { hello } = offerHandshake({ identity, keyPair, peerKey, features: Feature.proxy });
    const closing = service.close();
    // As the broker connection would, but at the one moment that matters.
    const path = accepted.mock.results[0].value;
    if (path.isOpen) path.receive(Buffer.concat(hello));
    await closing;
    expect(service.context.links).toHaveLength(0);
  });

  it('leaves no timer behind when close follows disconnect at once', async () => {
    const pair = await startPair(PATHS.proxy);
    (await connectPair(pair)).near.write('not acknowledged yet');
    const { after } = systemClock;
    const expired = [];
    const spy = vi.spyOn(systemClock, 'after').mockImplementation((ms, run) =>
      after(ms, () => {
        expired.push(ms);
        run();
      }),
    );
    void pair.client.disconnect();
    const closing = pair.client.close();
    spy.mockRestore();
    await closing;
    expect(expired).toEqual([]);
  });
});

describe('what the application throws', () => {
  it("at a socket's end does not cost another socket the bytes in the same record", async () => {
    onTestFinished(() => throwLater.mockClear());
    const pair = await startPair(PATHS.ice);
    const [first, second] = [await connectPair(pair), await connectPair(pair)];
    const mistake = new Error('a mistake');
    first.far.once('readable', () => {
      throw mistake;
    });
    first.near.end();
    second.near.end('all of it');
    expect(String(await readAll(second.far))).toBe('all of it');
    expect(throwLater).toHaveBeenCalledWith(mistake);
  });

  it('is reported even if it cannot be turned into text', async () => {
    const { service, client } = await startPair(PATHS.proxy);
    const thrown = Object.create(null);
    service.tcpListen(1, () => {
      throw thrown;
    });
    const reported = next(service, 'handlerError');
    await client.tcpConnect(1);
    expect(await reported).toBe(thrown);
  });
});
