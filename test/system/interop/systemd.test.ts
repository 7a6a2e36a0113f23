import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { formatUnit } from '../../../src/cli/systemd/unit.js';
import { Program, softnet } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';

const SECRET = 'S3cretPassw0rd';
const SERVICE = `softnet-srv://00000000-0000-4000-8000-000000000000:${SECRET}@127.0.0.1:1`;

function saved(unit: string) {
  const file = join(temporaryFolder(), 'softnet-test.service');
  writeFileSync(file, unit);
  return file;
}

const verify = (unit: string, env = {}) =>
  new Program(['systemd-analyze', 'verify', '--recursive-errors=no', saved(unit)], env).result();

async function unitOf(...args: string[]) {
  const { status, stdout, stderr } = await softnet(['systemd', ...args]).result();
  expect(status, stderr).toBe(0);
  expect(await verify(stdout)).toEqual({ status: 0, stdout: '', stderr: '' });
  expect(stdout + stderr).not.toContain(SECRET);
  return { unit: stdout, stderr };
}

it("prints a broker's unit, which systemd accepts, and which holds no password", async () => {
  const { unit, stderr } = await unitOf(
    'broker',
    '--listen',
    '0.0.0.0:443',
    '--database',
    `postgres://u:${SECRET}@db/x`,
  );
  expect(unit).toContain(' broker --data /var/lib/softnet --listen 0.0.0.0:443 --database @%d/database\n');
  expect(unit).toContain('LoadCredential=database:/etc/softnet/database\n');
  expect(stderr).toContain('/etc/softnet/database');
});

it("prints a device's unit, whose words systemd reads back as they were given", async () => {
  const name = '22=100% "ssh" \\ ; x';
  const { unit } = await unitOf('expose', SERVICE, '--tcp', '22', '--name', name, '--state', 'keys');
  expect(unit).toContain(
    ` expose @%d/uri --tcp 22 --name "22=100%% \\"ssh\\" \\\\ ; x" --state ${join(process.cwd(), 'keys')}\n`,
  );
  const { stdout } = await verify(unit, { SYSTEMD_LOG_LEVEL: 'debug' });
  expect(stdout).toContain(`--name ${JSON.stringify(name)} --state`);
});

it('leaves a settings file where it is, so that a reload reads it, and refuses wrong flags', async () => {
  const config = join(temporaryFolder(), 'expose.toml');
  writeFileSync(config, `uri = "${SERVICE}"\ntcp = [22]`);
  const { unit } = await unitOf('expose', '--config', config);
  expect(unit).toContain(` expose --config ${config} --state /var/lib/softnet-device\nExecReload=`);
  expect(unit).not.toMatch(/DynamicUser|LoadCredential/);
  expect((await softnet(['systemd', 'expose', '--tcp', 'ssh']).result()).status).toBe(2);
});

it('gives a unit a user of its own where it needs nothing of the one who made it', async () => {
  const plan = {
    role: 'broker',
    program: ['/bin/true'],
    words: ['$HOME'],
    folder: '/var/lib/softnet',
    opensFiles: false,
  };
  const unit = formatUnit(plan);
  expect(unit).toMatch(/ExecStart=\/bin\/true "\$\$HOME"\n.*DynamicUser=yes\n.*StateDirectory=softnet\n/s);
  expect(await verify(unit)).toEqual({ status: 0, stdout: '', stderr: '' });
  for (const change of [{ folder: '/srv/softnet' }, { program: ['/home/ann/node'] }, { opensFiles: true }]) {
    expect(formatUnit({ ...plan, ...change })).toMatch(/^User=\w+$/m);
  }
});
