import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { shellCommand } from '../../../src/cli/terminal/text.js';
import { Program, SOFTNET, softnet } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { temporaryFolder } from '../../support/folder.js';

function contentsOf(file: string) {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

/** A zombie has ended, and only waits for a parent that a container may not have. */
const isRunning = (pid: number) => /\) [^Z]/.test(contentsOf(`/proc/${pid}/stat`));

/** Runs a command on a terminal of its own, which goes when `terminal` is killed. */
async function onTerminal(folder: string, words: string[]) {
  const line = `cd ${shellCommand(folder)}; echo pid $$.; exec ${shellCommand(...words)}`;
  const terminal = new Program(['script', '--quiet', '--command', line, '/dev/null'], { SHELL: '/bin/sh' });
  const pid = Number(await terminal.until(() => /pid (\d+)\./.exec(terminal.stdout)?.[1]));
  onTestFinished(() => void (isRunning(pid) && process.kill(pid, 'SIGKILL')));
  return { terminal, pid };
}

test('expose and forward go on under nohup when the terminal goes', async () => {
  const { serviceUri, clientUri } = await startSite();
  const pids = await Promise.all(
    [
      ['expose', serviceUri, '--tcp', '1'],
      ['forward', clientUri, '--tcp', '0=1'],
    ].map(async (args) => {
      const folder = temporaryFolder();
      const { terminal, pid } = await onTerminal(folder, ['nohup', ...SOFTNET, ...args]);
      await expect.poll(() => contentsOf(join(folder, 'nohup.out'))).toContain('Online');
      await terminal.stop('SIGKILL');
      return pid;
    }),
  );
  expect((await softnet(['ping', clientUri, '--count', '1']).result()).status).toBe(0);
  expect(pids.map(isRunning)).toEqual([true, true]);
});

test('a command that writes to the terminal ends with it, though SIGHUP reloads while it is there', async () => {
  const { serviceUri, clientUri } = await startSite();
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'expose.toml'), 'tcp = ["1"]');
  await Promise.all(
    [
      { args: ['expose', serviceUri, '--config', 'expose.toml'], reloaded: 'reloaded' },
      { args: ['broker', '--data', 'data', '--listen', '127.0.0.1:0'], reloaded: 'nothing to reload' },
      { args: ['forward', clientUri, '--tcp', '0=1'] },
    ].map(async ({ args, reloaded }) => {
      const { terminal, pid } = await onTerminal(folder, [...SOFTNET, ...args]);
      await terminal.until(() => /Online|To add a device/.test(terminal.stdout));
      if (reloaded) {
        process.kill(pid, 'SIGHUP');
        await terminal.until(() => terminal.stdout.includes(reloaded));
      }
      await terminal.stop('SIGKILL');
      await expect.poll(() => isRunning(pid)).toBe(false);
    }),
  );
});
