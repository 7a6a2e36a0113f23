// Fails when the source breaks the floors of docs/architecture.md. Biome finds circles between single files.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { importProblems } from './import-rules.js';

const ENTRY_POINTS = ['index.ts', 'codec/index.ts', 'broker/index.ts', 'testing/index.ts'];
const SDK_PACKAGES = ['node:', 'ws', 'eventemitter3', 'node-datachannel'];

const RULES = {
  // For each part of src/: the prefixes of our files that it may import, and of packages (absent: any).
  layers: {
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
    cli: {
      files: [
        ...ENTRY_POINTS,
        'net/',
        'broker/folder-tools.ts',
        'protocol/uri.ts',
        'protocol/checks.ts',
        'protocol/limits.ts',
      ],
    },
  },
  // From the ground up. '.' stands for the folder's loose files.
  floors: {
    broker: [
      ['core'],
      ['store', 'bus'],
      ['wire'],
      ['relay', 'events'],
      ['sites'],
      ['admin'],
      ['login'],
      ['http'],
      ['.'],
    ],
    transport: [['.'], ['noise', 'paths'], ['link', 'uplink'], ['sockets']],
    cli: [
      ['terminal', 'asn1'],
      ['flags'],
      ['endpoints'],
      ['doctor', 'demo', 'expose', 'proxy'],
      ['systemd'],
      ['commands'],
      ['.'],
    ],
  },
  maxLooseFiles: { broker: 7, transport: 7 },
};

const sources = readdirSync('src', { recursive: true })
  .map((file) => file.replaceAll('\\', '/'))
  .filter((file) => file.endsWith('.ts'))
  .map((file) => [file, readFileSync(posix.join('src', file), 'utf8')]);
const problems = importProblems(Object.fromEntries(sources), RULES);
for (const line of problems) console.error(line);
process.exitCode = problems.length > 0 ? 1 : 0;
