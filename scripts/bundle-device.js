// Bundles the device's commands, as compiled into dist/, into one file that needs nothing but Node.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

/** CommonJS, so that it still runs when it is renamed to plain `softnet`. */
export const DEVICE_FILE = 'dist/softnet-device.cjs';

/** The package reads its version from package.json, which the file will not have beside it. */
const fixedVersion = {
  name: 'fixed version',
  setup({ onLoad }) {
    const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
    const contents = `export const VERSION = ${JSON.stringify(version)};`;
    onLoad({ filter: /cli[\\/]terminal[\\/]version\.js$/ }, () => ({ contents }));
  },
};

/** The licences of softnet and of each package in the bundle, which ask to travel with every copy. */
function licences(inputs) {
  const packages = inputs.flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []);
  return ['.', ...new Set(packages)].map((folder) => {
    const { name } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
    return `/*! ${name}\n\n${readFileSync(`${folder}/${file}`, 'utf8')}*/\n`;
  });
}

/** Writes `DEVICE_FILE`. */
export async function bundleDevice() {
  const { outputFiles, metafile } = await build({
    entryPoints: ['dist/cli/device.js'],
    bundle: true,
    platform: 'node',
    target: 'node20.19',
    format: 'cjs',
    // Names stay, so that a stack trace from a device can be read.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    // Native and optional: each is used if it is installed beside the file.
    external: ['node-datachannel', 'bufferutil', 'utf-8-validate'],
    plugins: [fixedVersion],
    logOverride: { 'empty-import-meta': 'error' },
    metafile: true,
    write: false,
  });
  const text = [outputFiles[0].text, ...licences(Object.keys(metafile.inputs))].join('\n');
  writeFileSync(DEVICE_FILE, text, { mode: 0o755 });
}
