import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { softnet, startPairedBroker } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { RawPeer } from '../../support/raw-peer.js';

const ANY_PORT = ['--listen', '127.0.0.1:0'];

test('keeps its files private, takes limits and proxies from flags, logs JSON, and says goodbye on SIGTERM', async () => {
  const flags = ['--trust-proxy', '::1,127.0.0.1', '--limit', 'messageBytes=256KiB', '--log-level', 'warn'];
  const { broker, data, serviceUri, clientUri } = await startPairedBroker([...ANY_PORT, ...flags]);
  expect(readdirSync(data)).toEqual(expect.arrayContaining(['admin.json', 'broker.db', 'broker.db-wal']));
  for (const name of readdirSync(data)) expect(statSync(join(data, name)).mode & 0o777, name).toBe(0o600);
  const client = await RawPeer.join(clientUri, {}, { headers: { 'X-Forwarded-For': '192.0.2.1' } });
  client.ws.send(Buffer.alloc(300_000));
  await client.closed;
  const service = await RawPeer.join(serviceUri);
  expect(await broker.stop()).toBe(0);
  expect(await service.expectGoodbye('Retry')).toContain('shutting down');
  expect(JSON.parse(broker.stderr)).toMatchObject({ level: 40, limit: 'messageBytes', address: '192.0.2.1' });
  expect(existsSync(join(data, 'admin.json'))).toBe(false);
});

test.each([
  ['--limit', 'relayBytes=much', 'NAME=NUMBER'],
  ['--limit', 'speed=1', 'speed'],
  ['--limit', 'messageBytes=1', 'messageBytes'],
  ['--trust-proxy', 'nginx', 'IP addresses'],
])('%s %s is wrong usage', async (flag, value, problem) => {
  const result = await softnet(['broker', '--data', temporaryFolder(), ...ANY_PORT, flag, value]).result();
  expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining(problem) });
});
