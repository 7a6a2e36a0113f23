// The package as a stranger gets it: cloned, packed or from git, and installed outside the checkout.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Program } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const { version, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const TOOLS = ['typescript', '@types/node'].map((name) => `${name}@${devDependencies[name]}`);
const QUICKLY = ['--prefer-offline', '--no-audit', '--no-fund'];
const folder = mkdtempSync(join(tmpdir(), 'softnet-install-'));
const inFolder = (...path) => join(folder, ...path);
const tarball = inFolder(`softnet-${version}.tgz`);

// `npm run` puts the checkout's tools on the PATH, where they would stand in for missing ones.
const PATH = process.env.PATH.split(':')
  .filter((path) => !path.includes('node_modules/.bin'))
  .join(':');
const env = { ...process.env, PATH, NODE_PATH: '' };

async function run(cwd, command, ...args) {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}${error.stdout}`);
  });
  return stdout;
}

/** Commits the working tree to a repository of its own, so that changes are tested before they are committed. */
async function snapshot() {
  const files = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), inFolder('repository', file));
  }
  const git = (...args) =>
    run(inFolder('repository'), 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args);
  await git('init');
  await git('add', '.');
  await git('commit', '--no-gpg-sign', '-m', 'Snapshot');
}

async function install(project, ...args) {
  mkdirSync(inFolder(project));
  writeFileSync(inFolder(project, 'package.json'), '{ "type": "module" }');
  cpSync(join(ROOT, 'test/release/consumer'), inFolder(project), { recursive: true });
  for (const file of ['echo.cjs', 'log-imports.mjs']) cpSync(new URL(file, import.meta.url), inFolder(project, file));
  await run(inFolder(project), 'npm', 'install', ...QUICKLY, ...args);
}

const bin = (project, name) => inFolder(project, 'node_modules/.bin', name);

async function startBroker(project) {
  const data = temporaryFolder();
  const broker = new Program([
    bin(project, 'softnet'),
    'broker',
    '--data',
    data,
    '--listen',
    '127.0.0.1:0',
    '--no-tls',
    '--json',
  ]);
  await broker.event('ready');
  return JSON.parse(await run(folder, bin(project, 'softnet'), 'admin', 'pair', 'device', '--data', data, '--json'));
}

let cloneDemo;
async function cloneAndPack() {
  await run(folder, 'git', 'clone', 'repository', 'clone');
  await run(inFolder('clone'), 'npm', 'ci', '--ignore-scripts', ...QUICKLY);
  cloneDemo = await run(inFolder('clone'), 'npm', 'start', '--ignore-scripts');
  await run(inFolder('clone'), 'npm', 'pack', '--pack-destination', folder);
  await install('tarball', tarball, ...TOOLS);
  await install('lean', tarball, '--omit=optional', '--ignore-scripts');
}

beforeAll(async () => {
  await snapshot();
  const fromGit = install('git', `git+${pathToFileURL(inFolder('repository'))}`, ...TOOLS);
  for (const result of await Promise.allSettled([cloneAndPack(), fromGit])) if (result.reason) throw result.reason;
}, 600_000);
afterAll(() => rmSync(folder, { recursive: true, force: true }));

test('npm start runs the demo in a fresh clone, with install scripts disabled', () => {
  expect(cloneDemo).toMatch(/P2P/);
});

test('the tarball holds only what users need, and publint has nothing to say', async () => {
  const files = readdirSync(inFolder('lean/node_modules/softnet')).sort();
  expect(files).toEqual(['LICENSE', 'README.md', 'dist', 'docs', 'package.json']);
  expect(await run(folder, bin('clone', 'publint'), 'run', tarball, '--strict')).toContain('All good');
});

describe.each(['tarball', 'git'])('installed from %s', (project) => {
  test('the demo runs', async () => {
    expect(await run(folder, bin(project, 'softnet'), 'demo')).toMatch(/P2P/);
  });

  test('the broker serves its console', async () => {
    const { port } = new URL((await startBroker(project)).clientUri);
    const page = await fetch(`http://127.0.0.1:${port}/console`);
    const links = [...(await page.text()).matchAll(/(?:src|href)="([^"#]+)"/g)].map(([, link]) => link);
    expect(links.join()).toContain('main.js');
    for (const link of links) expect((await fetch(new URL(link, page.url))).status, link).toBe(200);
  });

  test('a strict TypeScript program compiles', async () => {
    expect(readdirSync(inFolder(project, 'node_modules/@types'))).toEqual(['node']);
    expect(await run(inFolder(project), bin(project, 'tsc'))).toBe('');
  });

  test('require() loads every entry point', async () => {
    const script = `console.log([require('softnet').ClientEndpoint, require('softnet/codec').ASNEncoder, require('softnet/net').connect,
      require('softnet/broker').startBroker, require('softnet/testing').startTestNetwork].map(({ name }) => name).join())`;
    const output = await run(inFolder(project), process.execPath, '--input-type=commonjs', '--eval', script);
    expect(output).toBe('ClientEndpoint,ASNEncoder,connect,startBroker,startTestNetwork\n');
  });
});

test("importing the SDK loads neither the broker nor the broker's dependencies", async () => {
  const script = `(await import('node:module')).register('./log-imports.mjs', import.meta.url); await import('softnet');`;
  const imports = await run(inFolder('tarball'), process.execPath, '--input-type=module', '--eval', script);
  const packages = new Set(imports.match(/(?<=node_modules\/)[^/]+/g));
  expect([...packages].sort()).toEqual(['eventemitter3', 'softnet', 'ws']);
  expect(imports).not.toContain('dist/broker/');
});

test.each([
  ['tcp', 'p2p'],
  ['proxy', 'proxy'],
])('without optional packages, endpoints work by %s', async (kind, path) => {
  expect(existsSync(inFolder('lean/node_modules/node-datachannel'))).toBe(false);
  const { serviceUri, clientUri } = await startBroker('tarball');
  expect(await run(inFolder('lean'), process.execPath, 'echo.cjs', serviceUri, clientUri, path)).toBe(
    `echo by ${kind}\n`,
  );
});

test('a broker without its database driver says what to install', async () => {
  const broker = new Program([
    bin('lean', 'softnet'),
    'broker',
    '--data',
    temporaryFolder(),
    '--listen',
    '127.0.0.1:0',
  ]);
  expect(await broker.result()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^.*npm install libsql.*\n$/),
  });
});

test("the device's file ships in the package", async () => {
  expect(await run(folder, inFolder('lean/node_modules/softnet/dist/softnet-device.cjs'), '--version')).toBe(
    `${version}\n`,
  );
});

test.each([
  ['linux', 'riscv64'],
  ['linux', 'ia32'],
  ['android', 'arm64'],
  ['freebsd', 'x64'],
])('npm agrees to install on %s, %s', async (platform, arch) => {
  // npm's own --os and --cpu apply only to optional packages.
  const project = temporaryFolder();
  const pretend = join(project, 'pretend.cjs');
  const values = JSON.stringify({ platform: { value: platform }, arch: { value: arch } });
  writeFileSync(pretend, `Object.defineProperties(process, ${values});`);
  writeFileSync(join(project, 'package.json'), '{}');
  const plan = await run(
    project,
    'env',
    `NODE_OPTIONS=--require=${pretend}`,
    'npm',
    'install',
    '--dry-run',
    ...QUICKLY,
    tarball,
  );
  expect(plan).toMatch(/^add softnet /m);
});
