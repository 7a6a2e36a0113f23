// One file, alone in a folder: the device's build, and a user's own program after esbuild.
import { copyFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { Program, softnet, startPairedBroker } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { temporaryFolder } from '../../support/folder.js';
import { NatLab, PUBLIC_HOST } from '../lab/nat-lab.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const node = (file, args, prefix = []) => new Program([...prefix, process.execPath, file, ...args], { NODE_PATH: '' });

function copyDeviceFile() {
  const file = join(temporaryFolder(), 'softnet');
  copyFileSync(here('../../../dist/softnet-device.cjs'), file);
  return file;
}

async function bundle(format) {
  const outfile = join(temporaryFolder(), format === 'esm' ? 'program.mjs' : 'program.cjs');
  const options = { bundle: true, minify: true, platform: 'node', logLevel: 'silent' } as const;
  await build({ ...options, entryPoints: [here('program.js')], format, outfile });
  return outfile;
}

test("the device's file is under 1 MB, carries its licences, and has a device's commands", async () => {
  const file = copyDeviceFile();
  expect(statSync(file).size).toBeLessThan(1_000_000);
  expect(
    readFileSync(file, 'utf8')
      .match(/(?<=^\/\*! )\S+$/gm)
      ?.sort(),
  ).toEqual(['commander', 'eventemitter3', 'smol-toml', 'softnet', 'ws']);
  expect(await new Program([file, '--version']).result()).toEqual(await softnet(['--version']).result());

  const { serviceUri, clientUri } = await startSite();
  const state = ['--state', temporaryFolder()];
  const key = (await node(file, ['key', ...state]).result()).stdout.trim();
  writeFileSync(`${file}.toml`, 'tcp = ["22"]');
  const args = ['expose', serviceUri, '--config', `${file}.toml`, ...state];
  expect((await node(file, ['systemd', ...args]).result()).stdout).toContain(
    `ExecStart=${process.execPath} ${file} expose`,
  );
  const expose = node(file, args);
  expect(await expose.until(() => /with the key (\S+)\./.exec(expose.stdout)?.[1])).toBe(key);
  const doctor = node(file, ['doctor', clientUri, '--json']);
  expect([await doctor.exited, doctor.events('summary')]).toMatchObject([0, [{ ok: true }]]);
  expect(await expose.stop()).toBe(0);
});

test("the device's file punches through two NATs", async () => {
  const lab = new NatLab('cone', 'cone');
  const { serviceUri, clientUri } = await startPairedBroker(['--listen', `${PUBLIC_HOST}:7443`], lab.on('public'));
  await node(copyDeviceFile(), ['expose', serviceUri, '--tcp', '22', '--json'], lab.on('a')).event('ready');
  const ping = node(
    here('../../../dist/cli/main.js'),
    ['ping', clientUri, '--path', 'p2p', '--count', '1'],
    lab.on('b'),
  );
  expect(await ping.result()).toMatchObject({ status: 0, stdout: expect.stringMatching(/udp|tcp/) });
});

test.each(['esm', 'cjs'])(
  "a user's program, minified as %s, has direct paths and its errors' names",
  async (format) => {
    const { serviceUri, clientUri } = await startSite();
    const { status, stdout, stderr } = await node(await bundle(format), [serviceUri, clientUri]).result();
    expect([status, stderr]).toEqual([0, '']);
    expect(JSON.parse(stdout)).toEqual({
      page: 'hello',
      names: ['PortUnreachableSoftnetException', 'FormatAsnException'],
      leavesRequire: false,
    });
  },
);

test('every exception keeps its name when minified', async () => {
  const outfile = join(temporaryFolder(), 'names.cjs');
  const contents = `import * as sdk from 'softnet'; import * as codec from 'softnet/codec';
    const kinds = Object.entries({ ...sdk, ...codec }).filter(([, kind]) => kind.prototype instanceof Error);
    console.log(JSON.stringify(kinds.map(([name, kind]) => [name, new kind('').name])));`;
  const stdin = { contents, resolveDir: here('.') };
  await build({ stdin, bundle: true, minify: true, platform: 'node', logLevel: 'silent', outfile });
  const names = JSON.parse((await node(outfile, []).result()).stdout);
  expect(names.length).toBeGreaterThan(30);
  expect(names.filter(([exported, name]) => name !== exported)).toEqual([]);
});
