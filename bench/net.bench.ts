import { test } from 'vitest';
import { compare, interleave, median, showAll } from './support/figures.js';
import { brokerParty, PATHS, party } from './support/parties.js';

test.each(['tcp', 'proxy'])('softnet/net at both ends against a TunnelSocket, by %s', async (path) => {
  const { broker } = await brokerParty({ host: '127.0.0.1' });
  const { serviceUris, clientUri } = await broker.addSite('bench');
  const [service, client] = await Promise.all([party('parties/net'), party('parties/net')]);
  await service.startService({ uri: serviceUris[0] });
  await client.startClient({ uri: clientUri, ...PATHS[path] });

  async function measure(name, unit, run) {
    const samples = await interleave({
      'softnet/net': () => run('softnet/net'),
      TunnelSocket: () => run('TunnelSocket'),
    });
    showAll(`${name} by ${path}`, samples, unit);
    compare(samples, 'softnet/net', 'TunnelSocket', { min: 0.9 });
  }
  await measure('one stream', 'MB/s', (kind) => client.run(kind, 'throughput', 256));
  await measure('32-byte round trips', '/s', async (kind) => 1000 / median(await client.run(kind, 'roundTrips', 3000)));
});
