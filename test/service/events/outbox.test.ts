import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PrivateEvent, QueueingEvent, ReplacingEvent } from '../../../src/index.js';
import { Timing } from '../../../src/transport/timing.js';
import { eventStructure, listen, numbered, raiseNumbers, range } from '../../support/events.js';
import { temporaryFolder } from '../../support/folder.js';
import { online, record, startSite } from '../../support/site.js';

async function start() {
  const site = await startSite({ structure: eventStructure() });
  const [uri, stateDir] = [await site.serviceUri(), temporaryFolder()];
  const create = (options = {}) => site.createService(uri, { stateDir, ...options });
  const logs = () =>
    readdirSync(stateDir)
      .filter((name) => name.endsWith('.log'))
      .map((name) => join(stateDir, name));
  /** One life of a service that never gets online. */
  const raiseOffline = async (numbers) => {
    const service = create();
    await raiseNumbers(service, numbers);
    await service.close();
  };
  /** Connects the service and gives all that a new subscriber then gets, up to a last event. */
  const delivered = async (service) => {
    await raiseNumbers(await online(service), [-1]);
    const { numbers } = await listen(await site.client(), 'log');
    await expect.poll(() => numbers.at(-1)).toBe(-1);
    return numbers.slice(0, -1);
  };
  return { site, stateDir, create, logs, raiseOffline, delivered };
}

describe('the outbox', () => {
  it('keeps events in order through many lives without a connection', async () => {
    const { create, raiseOffline, delivered, logs } = await start();
    for (const life of range(25)) await raiseOffline([2 * life, 2 * life + 1]);
    expect(await delivered(create())).toEqual(range(50));
    expect(logs().length).toBe(1);
  });

  it('is not taken for a duplicate after losing its state, and repeats nothing from an old copy', async () => {
    const { create, raiseOffline, delivered, stateDir } = await start();
    await raiseOffline([0, 1]);
    const copy = temporaryFolder();
    cpSync(stateDir, copy, { recursive: true });
    await raiseNumbers(await online(create()), [2]);
    await raiseNumbers(await online(create({ stateDir: temporaryFolder() })), [3]);
    expect(await delivered(create({ stateDir: copy }))).toEqual([0, 1, 2, 3]);
  });

  it('sends its events by itself once a folder that could not be read has recovered', async () => {
    const { maxReconnect } = Timing;
    onTestFinished(() => void Object.assign(Timing, { maxReconnect }));
    Object.assign(Timing, { maxReconnect: 20 });
    const { site, create, raiseOffline, stateDir } = await start();
    await raiseOffline([0, 1]);
    const unreadable = join(stateDir, 'outbox-000000000000-00000000.log');
    mkdirSync(unreadable);
    const service = create();
    const failures = record(service, ['persistenceFailed'], (error) => error.code);
    await online(service);
    const { numbers } = await listen(await site.client(), 'log');
    rmSync(unreadable, { recursive: true });
    await expect.poll(() => numbers).toEqual([0, 1]);
    expect(failures).toEqual(['persistenceFailed:PersistenceIO']);
  });

  it('loses only an unfinished last write, in silence', async () => {
    const { create, raiseOffline, delivered, logs } = await start();
    await raiseOffline([0, 1, 2]);
    truncateSync(logs()[0], statSync(logs()[0]).size - 3);
    const service = create();
    const failures = record(service, ['persistenceFailed']);
    expect([await delivered(service), failures]).toEqual([[0, 1], []]);
  });

  it('reports damage once, keeps the damaged file, and sends what is readable', async () => {
    const { create, raiseOffline, delivered, logs, stateDir } = await start();
    await raiseOffline([0, 1, 2]);
    const damaged = readFileSync(logs()[0]);
    damaged[Math.round(damaged.length / 2)] ^= 0xff;
    writeFileSync(logs()[0], damaged);
    const service = create();
    const failures = record(service, ['persistenceFailed'], (error) => error.code);
    expect([await delivered(service), failures]).toEqual([[0, 2], ['persistenceFailed:PersistenceIO']]);
    await service.close();
    await raiseOffline([3]);
    const kept = readdirSync(stateDir).filter((name) => name.includes('damaged'));
    expect(kept.map((name) => readFileSync(join(stateDir, name)))).toEqual([damaged]);
  });

  it('refuses events, and touches nothing, in a folder from a later release', async () => {
    const { create, stateDir } = await start();
    const file = join(stateDir, 'outbox-000000000001-00000000.log');
    writeFileSync(file, 'softnet journal 2\n');
    await expect(raiseNumbers(create(), [0])).rejects.toMatchObject({
      code: 'PersistenceIO',
      message: expect.stringMatching(/later release/),
    });
    expect(readFileSync(file, 'utf8')).toBe('softnet journal 2\n');
  });

  it('refuses an event that it cannot store, and recovers when it can', async () => {
    const { create, delivered, stateDir } = await start();
    const service = create();
    await raiseNumbers(service, [0]);
    rmSync(stateDir, { recursive: true });
    writeFileSync(stateDir, '');
    for (const number of [98, 99])
      await expect(raiseNumbers(service, [number])).rejects.toMatchObject({ code: 'PersistenceIO' });
    rmSync(stateDir);
    mkdirSync(stateDir);
    await raiseNumbers(service, [1]);
    await service.close();
    expect(await delivered(create())).toEqual([0, 1]);
  });

  it.each([true, false])('rejects when full, but lets a replacing event supersede (on disk: %s)', async (onDisk) => {
    const { create, site, logs } = await start();
    const service = create({ outboxBytes: 2000, ...(onDisk ? {} : { stateDir: undefined }) });
    await raiseNumbers(service, [1000], ReplacingEvent, 'state');
    const outcomes = await Promise.allSettled(range(100).map((number) => raiseNumbers(service, [number])));
    const kept = outcomes.findIndex(({ status }) => status === 'rejected');
    expect(outcomes.at(-1)).toMatchObject({ reason: { code: 'PersistenceStorageFull' } });
    await raiseNumbers(
      service,
      range(30_000).map((number) => 1000 + number),
      ReplacingEvent,
      'state',
    );
    if (onDisk) expect(statSync(logs()[0]).size).toBeLessThan(10_000);
    const flushed = service.flushEvents();
    await service.connect();
    await flushed;
    const client = await site.client();
    const [state, log] = [await listen(client, 'state'), await listen(client, 'log')];
    await expect.poll(() => [state.numbers, log.numbers]).toEqual([[30_999], range(kept)]);
    expect(kept).toBeGreaterThan(10);
  });

  it('does not grow on disk while events flow', async () => {
    const { create, logs } = await start();
    const service = await online(create());
    for (const _ of range(400)) {
      const event = new QueueingEvent('short');
      event.arguments.OctetString(Buffer.alloc(16_000));
      await service.raiseEvent(event);
      await service.flushEvents();
    }
    await service.close();
    expect(logs().reduce((size, file) => size + statSync(file).size, 0)).toBeLessThan(1_200_000);
  });

  it('dates an event by how long it waited', async () => {
    const { create, raiseOffline, site } = await start();
    onTestFinished(() => void vi.useRealTimers());
    const hourAgo = Date.now() - 3_600_000;
    vi.useFakeTimers({ toFake: ['Date'], now: hourAgo });
    await raiseOffline([0]);
    vi.setSystemTime(0);
    await raiseOffline([1]);
    vi.useRealTimers();
    await (await online(create())).flushEvents();
    const { events } = await listen(await site.client(), 'log');
    await expect.poll(() => events.map(({ age }) => Math.round(age / 600))).toEqual([6, 0]);
    expect(Math.abs(events[0].createdDate - hourAgo)).toBeLessThan(60_000);
  });

  it('hands the broker its last events when the service closes', async () => {
    const { create, site } = await start();
    const service = await online(create({ stateDir: undefined }));
    void service.raiseEvent(numbered(new QueueingEvent('log'), 5));
    await service.close();
    const { numbers } = await listen(await site.client(), 'log');
    await expect.poll(() => numbers).toEqual([5]);
  });

  it('refuses bad events by name, and a flush can be cancelled', async () => {
    const service = (await start()).create();
    for (const event of [new QueueingEvent('typo'), new QueueingEvent('state'), new PrivateEvent('log', 1)]) {
      await expect(service.raiseEvent(event)).rejects.toMatchObject({ code: 'IllegalName' });
    }
    const large = new QueueingEvent('log');
    large.arguments.OctetString(Buffer.alloc(16_384));
    expect(() => service.raiseEvent(large)).toThrow(RangeError);
    expect(() => service.raiseEvent({ name: 'log' } as never)).toThrow(TypeError);
    await raiseNumbers(service, [0]);
    const cancelled = { code: 'RequestCancelled' };
    await expect(service.flushEvents({ signal: AbortSignal.timeout(10) })).rejects.toMatchObject(cancelled);
    const flushing = expect(service.flushEvents()).rejects.toMatchObject(cancelled);
    await service.close();
    await flushing;
  });
});
