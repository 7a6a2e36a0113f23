// Direct paths between NATs, with default settings, in the NAT lab. Needs root. The line is on the device's side.
// SOFTNET_LINE changes the line of every test that has one, in the words of `LineShape`: "jitterMs=20 lossPercent=1".
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import type { LineShape } from '../test/system/lab/line.js';
import { NatLab, PUBLIC_HOST, WITHOUT_OPTIONAL } from '../test/system/lab/nat-lab.js';
import { KINDS } from '../test/system/lab/scenarios.js';
import { compare, interleave, judge, median, percentile, QUICK, show, showAll } from './support/figures.js';
import { hyperdhtParties, killAll, loggedInParties, party } from './support/parties.js';

const CHANGES: LineShape = Object.fromEntries(
  (process.env.SOFTNET_LINE?.match(/[^\s,]+/g) ?? []).map((word) => word.split('=')),
);

const MOBILE = { roundTripMs: 60, lossPercent: 0.5, mbit: 30 };

async function betweenCones(line: LineShape) {
  const lab = new NatLab('cone', 'cone');
  const shape = { ...line, ...CHANGES };
  await lab.shape('b', shape);
  return { lab, mbit: Number(shape.mbit) };
}

/** Measures with parties of their own, so that no sample inherits a window or a mapping. */
async function using(starting: Promise<object>, measure) {
  const parties = await starting;
  const sample = await measure(parties);
  await killAll(parties);
  return sample;
}

/** Measures once the link is direct, as HyperDHT's is when it opens. A figure that another path earned does not count. */
function onUdp(lab: NatLab, measure) {
  return using(loggedInParties({ lab }), async (parties) => {
    await parties.client.hold(20_000);
    const sample = await measure(parties);
    expect.soft(await parties.client.heldPath(), 'the path').toBe('udp');
    return sample;
  });
}

/** The MB/s at which `receiver` has taken bytes since an earlier progress. */
async function rateSince(before, receiver) {
  const after = await receiver.progress();
  return (after.bytes - before.bytes) / (after.at - before.at) / 1000;
}

test.each([
  ['20 ms, no loss, 200 Mbit/s', { roundTripMs: 20, mbit: 200 }, 0.95],
  ['60 ms, 0.5% loss, 30 Mbit/s', MOBILE, 1],
  ['150 ms, 2% loss, 10 Mbit/s', { roundTripMs: 150, lossPercent: 2, mbit: 10 }, 1.15],
])('one stream between cone NATs: %s', async (name, line, min) => {
  const { lab } = await betweenCones(line);
  const first8s = async ({ client }) => {
    const before = await client.download();
    await sleep(8000);
    return rateSince(before, client);
  };
  const samples = await interleave(
    { udp: () => onUdp(lab, first8s), HyperDHT: () => using(hyperdhtParties(lab), first8s) },
    { fresh: true },
  );
  showAll(process.env.SOFTNET_LINE ?? name, samples, 'MB/s');
  compare(samples, 'udp', 'HyperDHT', { min });
});

test('from the request to a direct path', async () => {
  const { lab } = await betweenCones(MOBILE);
  const contenders = {
    softnet: () => using(loggedInParties({ lab }), async ({ client }) => (await client.hold(20_000)) ?? Infinity),
    HyperDHT: () => using(hyperdhtParties(lab), ({ client }) => client.firstByteMs()),
  };
  const samples = await interleave(contenders, { fresh: true });
  show('from the request to a direct path: softnet', samples.softnet, 'ms');
  show('from the request to the first byte: HyperDHT', samples.HyperDHT, 'ms');
  compare(samples, 'softnet', 'HyperDHT', { max: 2 });
});

test('a keystroke beside bulk on udp', async () => {
  // A second of buffer, as in a bad home router: keeping it empty is up to the sender.
  const { lab } = await betweenCones({ roundTripMs: 20, mbit: 10, bufferMs: 1000 });
  const rates = [];
  const addedMs = async ({ client }) => {
    const idle = median(await client.roundTrips(30));
    const before = await client.download();
    const loaded = await client.roundTrips(300, 10);
    rates.push(8 * (await rateSince(before, client)));
    return percentile(loaded, 99) - idle;
  };
  const { udp } = await interleave({ udp: () => onUdp(lab, addedMs) }, { fresh: true });
  show('udp: bulk on a 10 Mbit/s line', rates, 'Mbit/s');
  judge('udp: delay added beside it, 99th percentile', median(udp), ' ms', { max: 100 });
});

test.each(['reno', 'bbr'] as const)('sharing a line with kernel TCP: %s', async (algorithm) => {
  const { lab, mbit } = await betweenCones({ roundTripMs: 60, mbit: 30 });
  lab.setCongestionControl('b', algorithm);
  const shares = { udp: [], [algorithm]: [] };
  async function race({ client }) {
    const [sink, source] = await Promise.all(['public', 'b'].map((host) => party('parties/plain-tcp', lab.on(host))));
    await source.aim(PUBLIC_HOST, await sink.listen(PUBLIC_HOST));
    await Promise.all([source.flood(), client.download()]);
    // Who wins the start says little about how they share.
    await sleep(5000);
    const before = await Promise.all([client.progress(), sink.progress()]);
    await sleep(20_000);
    shares.udp.push((800 * (await rateSince(before[0], client))) / mbit);
    shares[algorithm].push((800 * (await rateSince(before[1], sink))) / mbit);
    await killAll({ source, sink });
  }
  await interleave({ both: () => onUdp(lab, race) }, { fresh: true });
  for (const [name, each] of Object.entries(shares)) {
    judge(`udp beside ${algorithm}: the share of the line that ${name} gets`, median(each), '%', { min: 25 });
  }
});

test('pairs of networks that go direct, with no optional package', async () => {
  const msToDirect = (client, service) =>
    using(loggedInParties({ lab: new NatLab(client, service), prefix: WITHOUT_OPTIONAL }), (parties) =>
      parties.client.hold(20_000),
    );
  let direct = 0;
  for (const [index, one] of KINDS.entries()) {
    for (const other of KINDS.slice(index)) {
      // A pair counts only if it goes direct whichever side the service is on.
      const times = [await msToDirect(one, other), ...(one === other ? [] : [await msToDirect(other, one)])];
      if (times.includes(null)) continue;
      show(`${one} with ${other}: direct after`, times, 'ms');
      direct++;
    }
  }
  judge('pairs of networks that go direct, of 15', direct, '', { min: 13 });
});

// Bytes are counted, not timed, so the three samples are taken at once, each in a lab of its own.
test.each([
  ['udp', 'cone'],
  ['tcp', 'open'],
  ['proxy', 'symmetric'],
] as const)('one idle connection: %s', async (path, kind) => {
  const [settleS, watchS] = QUICK ? [60, 100] : [90, 300];
  async function megabytesADay() {
    const lab = new NatLab(kind, kind);
    // With a LAN's round trip, streams would move to tcp.
    if (path !== 'tcp') await lab.shape('b', { roundTripMs: 20 });
    const { client } = await loggedInParties({ lab });
    await client.hold(0);
    await sleep(settleS * 1000);
    const before = lab.bytesAt('b');
    await sleep(watchS * 1000);
    const bytes = lab.bytesAt('b') - before;
    expect.soft(await client.heldPath(), 'the path').toBe(path);
    return (bytes * 86_400) / watchS / 1e6;
  }
  const samples = await Promise.all(Array.from({ length: QUICK ? 1 : 3 }, megabytesADay));
  judge(`one idle connection on ${path}, at the device's interface`, median(samples), ' MB a day', { max: 4 });
});
