import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Program, SOFTNET, softnet } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';

const SECRET = 'S3cretPassw0rd_x-Y';
const CLIENT = `softnet-s://key:${SECRET}@127.0.0.1:1`;
const SERVICE = `softnet-srv://00000000-0000-4000-8000-000000000000:${SECRET}@127.0.0.1:1`;

test('--version prints the version of the package', async () => {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(await softnet(['--version']).result()).toEqual({ status: 0, stdout: `${version}\n`, stderr: '' });
});

test.each(['broker', 'admin', 'expose', 'forward', 'pipe'])('%s --help shows examples', async (command) => {
  const { status, stdout } = await softnet([command, '--help']).result();
  expect(status).toBe(0);
  expect(stdout).toMatch(new RegExp(`Examples:\\n.*softnet ${command}`));
});

test('no command is wrong usage, and shows the help on stderr', async () => {
  expect(await softnet([]).result()).toEqual({ status: 2, stdout: '', stderr: expect.stringContaining('Commands:') });
});

test.each([
  ["unknown command 'exposee' (Did you mean expose?)", ['exposee']],
  ['unknown command', [CLIENT]],
  ['unknown command', [SECRET]],
  ["unknown option '--password'", ['forward', `--password=${SECRET}`]],
  ['too many arguments', ['forward', CLIENT, CLIENT, '--tcp', '1']],
  ['--path', ['forward', '--tcp', '1', '--path', CLIENT]],
  ['--tcp', ['forward', '--tcp', CLIENT]],
  ['--tcp or --udp', ['expose', SERVICE]],
  ['SOFTNET_URI', ['expose', '--tcp', '22']],
  ['scheme must be softnet-srv://', ['expose', CLIENT, '--tcp', '22']],
  ["a device's URI", ['forward', SERVICE, '--tcp', '22']],
  ['invalid client URI', ['forward', `${CLIENT}?pin=short`, '--tcp', '0=22']],
  ['cannot read the URI file', ['forward', `@${CLIENT}`, '--tcp', '0=22']],
  ['--service', ['forward', CLIENT.replace('-s:', '-m:'), '--tcp', '0=22']],
  ['--trust', ['forward', CLIENT, '--tcp', '0=22', '--trust', SECRET]],
  ['virtual port 23', ['expose', SERVICE, '--tcp', '22', '--allow', '23=Admin']],
  ['PORT=ROLE', ['expose', SERVICE, '--tcp', '22', '--allow', '22=']],
  ['no virtual port', ['pipe', CLIENT]],
  ['virtual port must be a number', ['pipe', '22', CLIENT]],
  ['--timeout', ['pipe', CLIENT, '22', '--timeout', 'soon']],
  ['--data', ['broker']],
  ['--cert and --key', ['broker', '--data', 'unused', '--cert', 'cert.pem']],
  ['--no-tls', ['broker', '--data', 'unused', '--cert', 'a', '--key', 'b', '--no-tls']],
  ['--public-url must', ['broker', '--data', 'unused', '--public-url', 'https://broker.test']],
  ['--data DIR', ['admin', 'pair', 'kitchen']],
])('wrong usage %# is one line that says "%s" and shows no password', async (cause, args) => {
  const { status, stdout, stderr } = await softnet(args).result();
  expect(stderr).toMatch(/^softnet: .*--help'\n$/);
  expect(stderr).toContain(cause);
  expect(stderr).not.toContain(SECRET);
  expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
});

test('a closed stdout is no crash', async () => {
  const program = softnet(['--help']);
  program.child.stdout.destroy();
  expect(await program.result()).toMatchObject({ status: 0, stderr: '' });
});

test('expose loads nothing of the broker', async () => {
  const dir = temporaryFolder();
  const hooks = `import { writeSync } from 'node:fs';
    export function load(url, context, next) { writeSync(2, url + '\\n'); return next(url, context); }`;
  writeFileSync(join(dir, 'hooks.mjs'), hooks);
  writeFileSync(join(dir, 'trace.mjs'), `(await import('node:module')).register('./hooks.mjs', import.meta.url);`);
  const [node, main] = SOFTNET;
  const expose = new Program([node, '--import', join(dir, 'trace.mjs'), main, 'expose', SERVICE, '--tcp', '22']);
  await expose.logged(/retrying/);
  expect(expose.stderr).toContain('/dist/service/');
  expect(expose.stderr).not.toMatch(/\/dist\/broker\/|node_modules\/(libsql|kysely|pino|hono|zod)/);
});
