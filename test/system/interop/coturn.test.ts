import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Program } from '../../support/cli.js';
import { codeBlock } from '../../support/docs.js';
import { temporaryFolder } from '../../support/folder.js';
import { spawnProcess } from '../../support/process.js';
import { NatLab, PUBLIC_HOST } from '../lab/nat-lab.js';

const STUN = `stun:${PUBLIC_HOST}`;
const TURN = `turn:softnet:a-long-secret@${PUBLIC_HOST}`;

/** Two NATs of one kind, coturn with the manual's configuration, and a broker whose own STUN is blocked. */
async function startNetwork(kind) {
  const lab = new NatLab(kind, kind);
  const onPublic = (...words) => execFileSync('ip', [...lab.on('public').slice(1), ...words], { encoding: 'utf8' });
  onPublic(
    'nft',
    'add table ip host; add chain ip host in { type filter hook input priority 0; udp dport 7443 drop; }',
  );

  const folder = temporaryFolder();
  const [config, pid, db] = ['turnserver.conf', 'pid', 'db'].map((name) => join(folder, name));
  writeFileSync(config, codeBlock('firewalls.md', 'ini'));
  const flags = ['-c', config, '--pidfile', pid, '--db', db, '--log-file', 'stdout', '--listening-ip', PUBLIC_HOST];
  const coturn = new Program([...lab.on('public'), 'turnserver', ...flags]);
  const broker = spawnProcess({ prefix: lab.on('public') });
  const { serviceUri, clientUri } = await broker.call('broker', { host: PUBLIC_HOST });
  await expect.poll(() => onPublic('ss', '-Hlun') + coturn.stderr).toContain(`${PUBLIC_HOST}:3478`);

  async function connect(atService, atClient, options = {}) {
    const [service, client] = ['a', 'b'].map((side) => spawnProcess({ prefix: lab.on(side) }));
    // In this order, or the client could open its link to an earlier service that the broker still holds for online.
    await service.call('service', { uri: serviceUri, iceServers: atService });
    await client.call('client', { uri: clientUri, iceServers: atClient, p2pWaitMs: 25_000, ...options });
    return {
      path: await client.call('open', 'echo'),
      echoes: () => client.call('echo', 2 ** 20),
      kill: () => Promise.all([service.kill(), client.kill()]),
    };
  }
  return { broker, coturn, connect };
}

test('a STUN server of your own gives two cones the ice path that they otherwise lack', async () => {
  const { broker, connect } = await startNetwork('cone');
  // The other direct paths need no STUN where a NAT keeps its ports.
  const without = await connect([], [], { directPaths: ['ice'], p2pWaitMs: 2000 });
  expect(without.path).toBe('proxy');
  await without.kill();
  const { path, echoes } = await connect([STUN], [STUN], { directPaths: ['ice'] });
  await broker.kill();
  expect([path, await echoes()]).toEqual(['ice', true]);
});

test.each([
  ['both ends', [TURN], [{ urls: `turn:${PUBLIC_HOST}:3478`, username: 'softnet', credential: 'a-long-secret' }]],
  ['the service', [STUN, TURN], [STUN]],
  ['the client', [STUN], [STUN, TURN]],
])('TURN at %s gives two symmetric NATs an ice path', async (_, atService, atClient) => {
  const { broker, connect } = await startNetwork('symmetric');
  const { path, echoes } = await connect(atService, atClient);
  await broker.kill();
  expect([path, await echoes()]).toEqual(['ice', true]);
});

test('wrong TURN credentials leave the link on the proxy', async () => {
  const { coturn, connect } = await startNetwork('symmetric');
  const servers = [STUN, TURN.replace('a-long-secret', 'wrong')];
  const { path, echoes } = await connect(servers, servers, { p2pWaitMs: 4000 });
  await expect.poll(() => coturn.stdout).toMatch(/credentials are incorrect/);
  expect([path, await echoes()]).toEqual(['proxy', true]);
});
