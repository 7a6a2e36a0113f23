// On slow and long lines, in the NAT lab. Needs root.
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'vitest';
import { NatLab } from '../test/system/lab/nat-lab.js';
import { judge, median, percentile, show } from './support/figures.js';
import { killAll, party, softnetParties } from './support/parties.js';

const SERVICE_HOST = '10.2.0.2';

const inLab = (path, lab) => softnetParties(path, { lab });

async function longLine() {
  const lab = new NatLab('open', 'open');
  await lab.shape('a', { roundTripMs: 100 });
  return lab;
}

test.each(['tcp', 'ice', 'proxy'])('delay beside bulk at 10 Mbit/s, %s', async (path) => {
  const lab = new NatLab('open', 'open');
  // A second of buffer, as in a bad home router: keeping it empty is up to the sender.
  await lab.shape('a', { roundTripMs: 20, mbit: 10, bufferMs: 1000 });
  const { client, service } = await inLab(path, lab);
  const idle = median(await client.roundTrips(50));
  await client.flood();
  const before = await service.progress();
  const loaded = await client.roundTrips(300, 10);
  const after = await service.progress();
  show(`${path}: bulk on a 10 Mbit/s line`, (after.bytes - before.bytes) / (after.at - before.at) / 125, 'Mbit/s');
  judge(`${path}: delay added beside it, 99th percentile`, percentile(loaded, 99) - idle, ' ms', { max: 150 });
});

test('one stream at a 100 ms round trip', async () => {
  const lab = await longLine();
  async function plain() {
    const [service, client] = await Promise.all([
      party('parties/plain-tcp', lab.on('b')),
      party('parties/plain-tcp', lab.on('a')),
    ]);
    await client.aim(SERVICE_HOST, await service.listen(SERVICE_HOST));
    return { service, client };
  }
  const contenders = { 'plain TCP': plain, tcp: () => inLab('tcp', lab), proxy: () => inLab('proxy', lab) };
  const samples = { 'plain TCP': [], tcp: [], proxy: [] };
  for (let round = 0; round < 3; round++) {
    for (const [name, start] of Object.entries(contenders)) {
      const parties = await start();
      // From the first byte, so that the time which windows take to grow counts.
      const before = await parties.service.progress();
      await parties.client.flood();
      await sleep(8000);
      const after = await parties.service.progress();
      samples[name].push((after.bytes - before.bytes) / (after.at - before.at) / 1000);
      await killAll(parties);
    }
  }
  for (const [name, each] of Object.entries(samples)) show(`first 8 s at a 100 ms round trip: ${name}`, each, 'MB/s');
  for (const path of ['tcp', 'proxy']) {
    judge(`${path} / plain TCP`, median(samples[path]) / median(samples['plain TCP']), '×', { min: 0.7 });
  }
});

test('a new connection on an open link', async () => {
  const { client } = await inLab('tcp', await longLine());
  const times = [];
  while (times.length < 20) times.push(await client.connectMs(false));
  const roundTrips = median(times) / median(await client.roundTrips(20));
  judge('a new connection, in round trips of 100 ms', roundTrips, '', { max: 1.1 });
});
