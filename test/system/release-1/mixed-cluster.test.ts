import { expect, it, onTestFinished } from 'vitest';
import { testBroker } from '../../broker/support.js';
import { startNats } from '../cluster/nats.js';
import { startPostgres } from '../cluster/postgres.js';
import { importRelease1 } from './build.js';

it('a node does not join or migrate a cluster in which release 1 still runs', async () => {
  const [release1, postgres, nats] = await Promise.all([importRelease1(), startPostgres(), startNats()]);
  onTestFinished(() => Promise.all([postgres.close(), nats.close()]));
  const options = { port: 0, database: await postgres.createDatabase(), nats: nats.url, handOffSeconds: 0, tls: false };
  const startOld = async () => {
    const node = await release1.startBroker(options);
    onTestFinished(() => node.close());
    return node;
  };
  const old = [await startOld()];
  await old[0].admin.addSite('home');

  await expect(testBroker(options)).rejects.toMatchObject({
    code: 'DatabaseInUse',
    message: expect.stringMatching(/softnet 0\.1.*stop every/),
  });
  old.push(await startOld());
  // Those of another database on the same server are no obstacle.
  await testBroker({ ...options, database: await postgres.createDatabase() });

  await Promise.all(old.map((node) => node.close()));
  for (const { admin } of await Promise.all([testBroker(options), testBroker(options), testBroker(options)])) {
    expect((await admin.listSites()).items).toMatchObject([{ name: 'home' }]);
  }
  await expect(startOld()).rejects.toMatchObject({ code: 'NewerData' });
});
