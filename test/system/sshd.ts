import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { Program } from '../support/cli.js';
import { temporaryFolder } from '../support/folder.js';
import { freePort } from '../support/port.js';

/** An sshd of the test's own on loopback, and the words that run ssh against it with throwaway keys and one more option. */
export async function startSshd(prefix: string[] = []) {
  const dir = temporaryFolder();
  const file = (name) => join(dir, name);
  for (const key of ['host', 'user']) execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', file(key)]);
  writeFileSync(file('known_hosts'), `device ${readFileSync(file('host.pub'))}`);
  const port = await freePort();
  const config = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${file('host')}`,
    `AuthorizedKeysFile ${file('user.pub')}`,
    'AuthenticationMethods publickey',
    'PidFile none',
    'StrictModes no',
    'UsePAM yes',
    'Subsystem sftp internal-sftp',
  ];
  writeFileSync(file('sshd_config'), `${config.join('\n')}\n`);
  // Debian's service unit makes this folder, and sshd does not start without it.
  mkdirSync('/run/sshd', { recursive: true });
  await new Program([...prefix, '/usr/sbin/sshd', '-D', '-e', '-f', file('sshd_config')]).logged(/Server listening/);

  const common = [
    'BatchMode=yes',
    'IdentitiesOnly=yes',
    'IdentityAgent=none',
    `IdentityFile=${file('user')}`,
    'HostKeyAlias=device',
    `UserKnownHostsFile=${file('known_hosts')}`,
    `User=${userInfo().username}`,
  ];
  const options = common.flatMap((option) => ['-o', option]);
  return { port, options, sshWords: (option) => ['ssh', '-F', 'none', ...options, '-o', option] };
}
