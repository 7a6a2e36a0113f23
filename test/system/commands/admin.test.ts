import { expect, test } from 'vitest';
import { connectAdmin } from '../../../src/broker/index.js';
import { shellCommand } from '../../../src/cli/terminal/text.js';
import { testBroker } from '../../broker/support.js';
import { Program, SOFTNET, softnet } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { temporaryFolder } from '../../support/folder.js';

test('pair prints commands that work when pasted into a shell, whatever the name', async () => {
  const { broker } = await startSite();
  const name = `Bob's "pi" $(echo x); <b>`;
  const { status, stdout } = await softnet(['admin', 'pair', name, '--uri', broker.adminUri]).result();
  expect(status).toBe(0);
  const [expose, forward] = stdout.match(/(?<=^ +softnet ).*/gm);
  // The suggested local port may be taken on this machine.
  for (const line of [expose, forward.replace('2222=', '0=')]) {
    const program = new Program(['sh', '-c', `exec ${shellCommand(...SOFTNET)} ${line}`]);
    await program.until(() => program.stdout.includes('Online'));
    expect(program.stdout).toContain(name);
  }
});

test('pair --json prints the two URIs, and a name can be used once', async () => {
  const { broker } = await startSite();
  const pair = () => softnet(['admin', '--json', 'pair', 'kitchen'], { SOFTNET_URI: broker.adminUri }).result();
  expect(JSON.parse((await pair()).stdout)).toEqual({
    serviceUri: expect.stringMatching(/^softnet-srv:\/\/.*pin=/),
    clientUri: expect.stringMatching(/^softnet-s:\/\/.*pin=/),
  });
  expect(await pair()).toEqual({ status: 1, stdout: '', stderr: expect.stringMatching(/^softnet: .*kitchen.*\n$/) });
});

test('a folder on which no broker runs is a failure that says so', async () => {
  expect(await softnet(['admin', 'pair', 'kitchen', '--data', temporaryFolder()]).result()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^softnet: .*no broker.*\n$/i),
  });
});

test('a data folder gives its admin URI and console address', async () => {
  const data = temporaryFolder();
  const broker = await testBroker({ data });
  const { stdout } = await softnet(['admin', 'uri', '--data', data]).result();
  expect((await connectAdmin(stdout.trim()).listSites()).total).toBe(0);
  expect(JSON.parse((await softnet(['admin', 'console', '--data', data, '--json']).result()).stdout)).toEqual({
    consoleUrl: `https://127.0.0.1:${broker.port}/console`,
    token: new URL(broker.adminUri).username,
  });
});
