import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { shellCommand } from '../../../src/cli/terminal/text.js';
import { boundPorts, MODES, Program, SOFTNET, startPairedBroker, startReady } from '../../support/cli.js';
import { sha256 } from '../../support/hash.js';
import { startSshd } from '../sshd.js';

/** An sshd behind `expose`, and a way to run ssh against it. */
async function exposeSshd() {
  const { port, sshWords } = await startSshd();
  const { serviceUri, clientUri } = await startPairedBroker();
  await startReady(['expose', serviceUri, '--tcp', `22=${port}`]);
  const ssh = (option, command) => new Program([...sshWords(option), '127.0.0.1', command]);
  return { clientUri, ssh };
}

async function expectSession(ssh, option) {
  const data = randomBytes(8 * 2 ** 20);
  const session = ssh(option, 'cat; exit 42');
  const { status, stderr } = await session.result(data);
  expect(status, stderr).toBe(42);
  expect(stderr).not.toContain('softnet');
  expect(sha256(session.bytes)).toBe(sha256(data));
}

describe.each(MODES)('OpenSSH in $mode mode', ({ mode, path }) => {
  test('logs in through forward, and carries data and the exit status', async () => {
    const { clientUri, ssh } = await exposeSshd();
    const forward = await startReady(['forward', clientUri, '--tcp', '0=22', '--path', path]);
    await expectSession(ssh, `Port=${boundPorts(forward)[0]}`);
    expect(await forward.event('connection')).toMatchObject({ mode });
  });

  test('does the same with pipe as its ProxyCommand', async () => {
    const { clientUri, ssh } = await exposeSshd();
    await expectSession(ssh, `ProxyCommand=${shellCommand(...SOFTNET, 'pipe', clientUri, '22', '--path', path)}`);
  });
});
