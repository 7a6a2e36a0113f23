import { chmodSync, copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { joinClient, joinService } from '../../broker/events/support.js';
import { testBroker, testSite } from '../../broker/support.js';
import { softnet } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';

const modeOf = (file) => statSync(file).mode & 0o777;

test('a backup made under write load restores the key, the token, the accounts and every confirmed event', async () => {
  const [data, backups, restored] = [temporaryFolder(), temporaryFolder(), temporaryFolder()];
  const file = join(backups, "Monday's.db");
  const { broker, admin, device, owner } = await testSite({ data });
  const [service, client] = [await joinService(device.uri), await joinClient(owner.uri)];
  await client.subscribe('log');
  await client.close();
  let raised = 0;
  const write = () => Promise.all([service.raise('log', [`${raised++}`]), admin.addClient('home')]);
  while (raised < 20) await write();
  let result;
  softnet(['backup', '--data', data, file, '--json'])
    .result()
    .then((ended) => (result = ended));
  while (!result) await write();
  expect(result).toMatchObject({ status: 0, stderr: '' });
  expect(JSON.parse(result.stdout)).toEqual({ event: 'backup', file, bytes: statSync(file).size });
  expect([readdirSync(backups), modeOf(file)]).toEqual([["Monday's.db"], 0o600]);
  await broker.close();

  copyFileSync(file, join(restored, 'broker.db'));
  chmodSync(join(restored, 'broker.db'), 0o644);
  const second = await testBroker({ data: restored, port: broker.port });
  expect(second.adminUri).toBe(broker.adminUri);
  for (const name of readdirSync(restored)) expect(modeOf(join(restored, name)), name).toBe(0o600);
  const [serviceAgain, clientAgain] = [await joinService(device.uri), await joinClient(owner.uri)];
  await serviceAgain.raise('log', ['end']);
  await clientAgain.subscribe('log');
  const texts = [];
  while (texts.at(-1) !== 'end') texts.push(...(await clientAgain.receive(1)));
  expect(texts.length).toBeGreaterThan(20);
  expect(texts).toEqual([...texts.slice(1).map((_, index) => `${index}`), 'end']);
});

test('never overwrites, and leaves nothing behind when it fails', async () => {
  const [data, empty, damaged, backups] = [temporaryFolder(), temporaryFolder(), temporaryFolder(), temporaryFolder()];
  await (await testBroker({ data })).close();
  writeFileSync(join(damaged, 'broker.db'), 'x'.repeat(8192));
  writeFileSync(join(backups, 'old'), 'precious');
  for (const [folder, name, problem] of [
    [data, 'old', 'never overwrites'],
    [empty, 'new', "no broker's data"],
    [damaged, 'new', 'not a database'],
  ]) {
    const result = await softnet(['backup', '--data', folder, join(backups, name)]).result();
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(problem) });
  }
  expect([readdirSync(backups), readdirSync(empty)]).toEqual([['old'], []]);
  expect(readFileSync(join(backups, 'old'), 'utf8')).toBe('precious');
});
