import { test } from 'vitest';
import { boundPorts, Program, startPairedBroker, startReady } from '../test/support/cli.js';
import { freePort } from '../test/support/port.js';
import { compare, interleave, judge, median, percentile, show, showAll } from './support/figures.js';
import { opensshParties } from './support/openssh.js';
import { hyperdhtParties, party, softnetParties } from './support/parties.js';

const hyperdhtClient = async () => (await hyperdhtParties()).client;

async function bareChannelClient() {
  const [client, server] = await Promise.all([0, 1].map(() => party('parties/bare-channel')));
  await client.accept(await server.answer(await client.offer()));
  return client;
}

const softnetClient = async (path) => (await softnetParties(path)).client;

const each = (clients, run) =>
  Object.fromEntries(Object.entries(clients).map(([name, client]) => [name, () => run(client)]));

test('one stream', async () => {
  const clients = {
    tcp: await softnetClient('tcp'),
    HyperDHT: await hyperdhtClient(),
    proxy: await softnetClient('proxy'),
    OpenSSH: await opensshParties(),
  };
  const samples = await interleave(each(clients, (client) => client.throughput(512)));
  showAll('one stream', samples, 'MB/s');
  compare(samples, 'tcp', 'HyperDHT', { min: 3 });
  compare(samples, 'proxy', 'HyperDHT', { min: 1.5 });
  compare(samples, 'proxy', 'OpenSSH', { min: 0.8 });
});

test('udp on loopback', async () => {
  const clients = { udp: await softnetClient('udp'), HyperDHT: await hyperdhtClient() };
  const samples = await interleave(each(clients, (client) => client.throughput(256)));
  showAll('one stream', samples, 'MB/s');
  compare(samples, 'udp', 'HyperDHT', { min: 0.9 });
});

test('one ice stream', async () => {
  const clients = { ice: await softnetClient('ice'), 'bare channel': await bareChannelClient() };
  const samples = await interleave(each(clients, (client) => client.throughput(128)));
  showAll('one stream', samples, 'MB/s');
  compare(samples, 'ice', 'bare channel', { min: 0.85 });
});

test('a round trip', async () => {
  const clients = { tcp: await softnetClient('tcp'), HyperDHT: await hyperdhtClient() };
  const samples = await interleave(each(clients, async (client) => 1000 * median(await client.roundTrips(10_000))));
  showAll('32-byte round trip', samples, 'µs');
  compare(samples, 'tcp', 'HyperDHT', { max: 1.3 });
});

test('time to P2P by ice', async () => {
  const client = await softnetClient('ice');
  const times = [];
  while (times.length < 200) times.push(await client.connectMs(true));
  show('first connection of a link by ice', times, 'ms');
  judge('95th percentile', percentile(times, 95), ' ms', { max: 200 });
});

test('datagrams', async () => {
  const clients = {
    tcp: await softnetClient('tcp'),
    udp: await softnetClient('udp'),
    ice: await softnetClient('ice'),
    proxy: await softnetClient('proxy'),
  };
  for (const size of [64, 1200]) {
    const samples = await interleave(each(clients, (client) => client.datagrams(size, 64, 700)));
    showAll(`${size}-byte datagrams echoed, 64 in flight`, samples, '/s');
  }
});

test('forward to expose under iperf3', async () => {
  const port = await freePort();
  const server = new Program(['iperf3', '--server', '--bind', '127.0.0.1', '--port', String(port), '--forceflush']);
  const ports = {};
  for (const path of ['p2p', 'proxy']) {
    const { serviceUri, clientUri } = await startPairedBroker();
    await startReady(['expose', serviceUri, '--tcp', `1=127.0.0.1:${port}`]);
    [ports[path]] = boundPorts(await startReady(['forward', clientUri, '--tcp', '0=1', '--path', path]));
  }
  let runs = 0;
  const run = async (local) => {
    runs++;
    await server.until(() => server.stdout.split('Server listening').length > runs);
    const { stdout } = await new Program([
      'iperf3',
      '-c',
      '127.0.0.1',
      '-p',
      String(local),
      '-t',
      '2',
      '--json',
    ]).result();
    return JSON.parse(stdout).end.sum_received.bits_per_second / 8e6;
  };
  showAll('forward to expose under iperf3', await interleave(each(ports, run)), 'MB/s');
});
