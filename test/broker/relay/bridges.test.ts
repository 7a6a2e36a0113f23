import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Bridges } from '../../../src/broker/relay/bridges.js';
import { relayCost } from '../../../src/protocol/relay-frame.js';
import { recordingLogger } from '../support.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A leg that writes every frame at once. */
function fakeLeg() {
  return {
    numbers: [],
    owed: 0,
    ends: [],
    addresses: [],
    vouch(address) {
      this.addresses.push(address);
    },
    connect(far) {
      this.far = far;
    },
    send(number) {
      const frame = Buffer.alloc(10 + number);
      this.owed += relayCost(frame.length);
      this.far.forward(frame);
    },
    forward(frame) {
      this.numbers.push(frame.length - 10);
      this.far.release(relayCost(frame.length));
    },
    release(cost) {
      this.owed -= cost;
    },
    close(reason) {
      this.ends.push(reason);
    },
  };
}

/** A route between two nodes, over a bus that drops a message when `drops()` says so. */
function openRoute(drops, prepare = async () => {}) {
  const [near, far] = [fakeLeg(), fakeLeg()];
  const nodes = {};
  for (const node of ['a', 'b']) {
    const send = (to, notes) => drops() || queueMicrotask(() => nodes[to].hear(notes, node));
    nodes[node] = new Bridges({ connected: true, send }, { prepare, offer: () => far }, recordingLogger());
  }
  near.connect(nodes.a.open('b', {}));
  near.far.connect(near);
  return { near, far };
}

it('returns all credit, keeps frames in order and leaves nothing behind, whichever messages are lost', async () => {
  const losses = fc.array(fc.boolean(), { maxLength: 20 });
  await fc.assert(
    fc.asyncProperty(losses, fc.array(fc.boolean(), { maxLength: 30 }), fc.boolean(), async (lost, senders, last) => {
      const script = [...lost];
      const { near, far } = openRoute(() => script.shift());
      await vi.advanceTimersByTimeAsync(1);
      for (const [number, isNear] of senders.entries()) {
        if (isNear || far.far) (isNear ? near : far).send(number);
        await vi.advanceTimersByTimeAsync(1);
      }
      await vi.advanceTimersByTimeAsync(40_000);
      for (const { numbers } of [near, far]) expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
      if (!lost.includes(true))
        expect([near.numbers.length + far.numbers.length, near.ends]).toEqual([senders.length, []]);
      if (near.ends.length === 0) {
        expect([near.owed, far.owed, far.ends]).toEqual([0, 0, []]);
        script.push(last);
        near.far.close('Interrupted');
      }
      await vi.advanceTimersByTimeAsync(20_000);
      expect(far.ends).toEqual(far.far ? ['Interrupted'] : []);
      // A node's timer runs as long as it has a route.
      expect(vi.getTimerCount()).toBe(0);
    }),
  );
});

it('ends a route at both nodes after 15 s of silence, and keeps one that is only idle', async () => {
  let cut = false;
  const { near, far } = openRoute(() => cut);
  await vi.advanceTimersByTimeAsync(600_000);
  expect([near.ends, far.ends]).toEqual([[], []]);
  cut = true;
  await vi.advanceTimersByTimeAsync(15_000);
  expect([near.ends, far.ends]).toEqual([['Interrupted'], ['Interrupted']]);
});

it("holds frames, and their credit, until the service's node has caught up", async () => {
  const { near, far } = openRoute(
    () => false,
    () => new Promise((resolve) => setTimeout(resolve, 3000)),
  );
  near.send(1);
  await vi.advanceTimersByTimeAsync(2900);
  expect([far.numbers, near.owed]).toEqual([[], relayCost(11)]);
  await vi.advanceTimersByTimeAsync(200);
  expect([far.numbers, near.owed]).toEqual([[1], 0]);
});

it('repeats a shown address until it has arrived, and passes it on once', async () => {
  const lost = [];
  const { near, far } = openRoute(() => lost.shift());
  near.send(0);
  await vi.advanceTimersByTimeAsync(1);
  lost.push(true, true);
  near.far.vouch('192.0.2.1');
  await vi.advanceTimersByTimeAsync(1);
  for (const number of [1, 2, 3]) {
    near.send(number);
    await vi.advanceTimersByTimeAsync(1);
  }
  expect([near.addresses, far.addresses, far.numbers]).toEqual([[], ['192.0.2.1'], [0, 2, 3]]);
});

it('keeps a shown address for a leg that is not there yet', async () => {
  const { near, far } = openRoute(
    () => false,
    () => new Promise((resolve) => setTimeout(resolve, 100)),
  );
  near.far.vouch('192.0.2.1');
  await vi.advanceTimersByTimeAsync(200);
  expect(far.addresses).toEqual(['192.0.2.1']);
});
