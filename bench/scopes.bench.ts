import { test } from 'vitest';
import { judge, percentile, show } from './support/figures.js';
import { brokerParty, party } from './support/parties.js';

const [SERVICES, USERS] = [10_000, 100];
/** So many services are also logged in. A change of a tag concerns only its own service's connection. */
const ONLINE = 1000;
const CHANGES = 20;

test('a change of a tag, with 10,000 services and 100 users who each have a scope of their own', async () => {
  const { broker } = await brokerParty();
  const { serviceUris } = await broker.addSite('fleet', SERVICES);
  const clientUris = await broker.addScopedUsers('fleet', USERS);
  const [fleet, viewers] = [await party('parties/fleet'), await party('parties/viewers')];
  await fleet.start([serviceUris.at(-1), ...serviceUris.slice(0, ONLINE - 1)]);
  await viewers.start(clientUris);
  const samples = [];
  for (let change = 1; change <= CHANGES; change++) {
    const before = await broker.cpuMs();
    // Every user's scope has this tag, so all of them gain or lose the service.
    await broker.tag('fleet', `device-${SERVICES - 1}`, change % 2 ? ['shared'] : []);
    await viewers.heard(change * USERS);
    samples.push((await broker.cpuMs()) - before);
  }
  show('broker CPU for one change of a tag', samples, 'ms');
  judge(`the highest of ${CHANGES}`, percentile(samples, 100), ' ms', { max: 100 });
});
