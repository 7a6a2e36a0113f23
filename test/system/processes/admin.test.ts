import { expect, test } from 'vitest';
import { shellCommand } from '../../../src/cli/terminal/text.js';
import { testBroker } from '../../broker/support.js';
import { Program, SOFTNET, softnet, startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { RawPeer } from '../../support/raw-peer.js';

const HOSTILE = `-x <b>'a' "b" $(echo c) \`d\`; 100%_`;

function commandsOn(broker) {
  const run = (...args) => softnet(['admin', ...args], { SOFTNET_URI: broker.adminUri }).result();
  const text = async (...args) => {
    const { status, stdout, stderr } = await run(...args);
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    return stdout;
  };
  const json = async (...args) =>
    (await text('--json', ...args))
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
  return { run, text, json };
}

function paste(output, edit = (line) => line) {
  const [line] = output.match(/(?<=^ +softnet ).*/m);
  return new Program(['sh', '-c', `exec ${shellCommand(...SOFTNET)} ${edit(line)}`]);
}

test('a hostile hostname stays text in printed commands, tables, searches and errors', async () => {
  const broker = await testBroker();
  const { run, text, json } = commandsOn(broker);
  await text('site', 'add', 'fleet', '--multi-service');
  const expose = paste(await text('service', 'add', 'fleet', '--', HOSTILE));
  await expose.until(() => expose.stdout.includes('Online'));
  const printed = await text('client', 'add', 'fleet');
  const words = new Program(['sh', '-c', `printf '%s\\n' ${printed.match(/(?<=^ +softnet ).*/m)[0]}`]);
  expect((await words.result()).stdout.split('\n')).toContain(`--service=${HOSTILE}`);
  const forward = paste(printed, (line) => line.replace('2222=', '0='));
  await forward.until(() => forward.stdout.includes('Online'));

  await broker.admin.addService('fleet', 'z\u202egnp.exe');
  const [head, first, second] = (await text('service', 'list', 'fleet')).split('\n');
  expect(first).toContain(HOSTILE);
  expect(second).toContain('z\\u202egnp.exe');
  expect([first.indexOf('Online'), second.indexOf('Offline')]).toEqual(Array(2).fill(head.indexOf('STATUS')));
  expect(await json('service', 'list', 'fleet', '--search', '%_')).toMatchObject([{ hostname: HOSTILE }]);
  expect(await text('audit', '--limit', '1')).toMatch(/^TIME.*\n.*addService +"z\\u202egnp.exe"\n$/);
  expect((await run('service', 'show', 'fleet', 'y\u202e')).stderr).toContain('"y\\u202e"');
});

test('a contractor is let in and shut out, and a site goes only with --yes', async () => {
  const { broker, admin } = await startSite();
  const { run, text, json } = commandsOn(broker);
  await text('user', 'add', 'site', 'Contractor', '--role', 'ssh', '--role', 'web');
  const [{ id }] = await json('client', 'add', 'site', '--user', 'Contractor');
  expect(await json('client', 'update', 'site', `${id}`, '--disable')).toMatchObject([
    { user: 'Contractor', enabled: false },
  ]);
  expect(await admin.getUser('site', 'Contractor')).toMatchObject({ roles: ['ssh', 'web'], clients: 1 });
  expect(await json('user', 'update', 'site', 'Contractor', '--clear-roles')).toMatchObject([
    { roles: [], enabled: true },
  ]);
  expect(await json('site', 'update', 'site', '--guests', 'allow')).toMatchObject([{ guestsAllowed: true }]);
  const [token] = await json('token', 'add', 'site', '--uses', '5', '--expires', '2h');
  expect(Date.parse(token.expiresAt) - Date.parse(token.createdAt)).toBe(7_200_000);
  expect(await text('token', 'show', 'site', `${token.id}`)).toMatch(/Used +0 of 5/);
  expect(await run('site', 'remove', 'site')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/2 client.*--yes/),
  });
  await text('site', 'remove', 'site', '--yes');
  expect((await admin.listSites()).total).toBe(0);
});

test('a list has every page', async () => {
  const { broker, admin } = await startSite();
  for (let count = 0; count < 1000; count++) await admin.addClient('site');
  const clients = await commandsOn(broker).json('client', 'list', 'site');
  expect([clients.length, new Set(clients.map(({ id }) => id)).size]).toEqual([1001, 1001]);
});

test('watch prints changes until it is stopped, and fails if the broker goes', async () => {
  const { broker, serviceUri } = await startSite();
  const [stopped, orphaned] = await Promise.all(
    [1, 2].map(() => startReady(['admin', 'watch', '--uri', broker.adminUri])),
  );
  await RawPeer.join(serviceUri);
  expect(await stopped.event('presence')).toMatchObject({ site: 'site', name: 'device', online: true });
  expect(await stopped.stop()).toBe(0);
  await broker.close();
  expect(await orphaned.result()).toMatchObject({ status: 1, stderr: expect.stringContaining('shut down') });
});
