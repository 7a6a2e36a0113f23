// Fails when a source file imports against the direction of the layers. Biome finds cycles between files.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

const ENTRY_POINTS = ['index.ts', 'codec/index.ts', 'broker/index.ts', 'testing/index.ts'];
const SDK_PACKAGES = ['node:', 'ws', 'eventemitter3', 'node-datachannel'];

/** For each layer: the prefixes of our files that it may import, and of packages (absent: any). */
const LAYERS = {
  codec: { files: [], packages: [] },
  protocol: { files: ['codec/'], packages: ['node:'] },
  transport: { files: ['protocol/', 'codec/'], packages: SDK_PACKAGES },
  endpoint: { files: ['transport/', 'protocol/', 'codec/'], packages: SDK_PACKAGES },
  client: { files: ['endpoint/', 'transport/', 'protocol/', 'codec/'], packages: SDK_PACKAGES },
  service: { files: ['endpoint/', 'transport/', 'protocol/', 'codec/'], packages: SDK_PACKAGES },
  'index.ts': { files: ['client/', 'service/', 'endpoint/', 'transport/', 'protocol/', 'codec/'], packages: [] },
  broker: { files: ['protocol/', 'codec/'] },
  console: { files: ['broker/admin/types.ts'], packages: [] },
  net: { files: ['index.ts'], packages: ['node:'] },
  testing: { files: ENTRY_POINTS },
  cli: { files: [...ENTRY_POINTS, 'net/', 'broker/folder-tools.ts'] },
};

function* violations(file) {
  const name = file.split('/')[0];
  const layer = LAYERS[name];
  if (!layer) {
    yield `${file} belongs to no layer`;
    return;
  }
  const source = readFileSync(`src/${file}`, 'utf8');
  for (const [, specifier] of source.matchAll(/^(?!\s*(?:\/?\*|\/\/)).*?\b(?:from |import |import\()'([^']+)'/gm)) {
    const local = specifier.startsWith('.');
    const target = local ? posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts') : specifier;
    const allowed = local ? [`${name}/`, ...layer.files] : (layer.packages ?? ['']);
    if (!allowed.some((prefix) => target.startsWith(prefix))) yield `${file} may not import ${target}`;
  }
}

const found = readdirSync('src', { recursive: true })
  .map((file) => file.replaceAll('\\', '/'))
  .filter((file) => file.endsWith('.ts'))
  .flatMap((file) => [...violations(file)]);
for (const line of found) console.error(line);
process.exitCode = found.length > 0 ? 1 : 0;
