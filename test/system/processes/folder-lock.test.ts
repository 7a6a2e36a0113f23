import { expect, it } from 'vitest';
import { Program } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';

/** Raises one event while offline, says how that went, and stays. */
const WRITER = `
  import { QueueingEvent, ServiceEndpoint } from ${JSON.stringify(new URL('../../../dist/index.js', import.meta.url))};
  const structure = ServiceEndpoint.createStructure('Test', 'softnet')
    .addQueueingEvent('log', { lifetimeSeconds: 3600, maxQueueSize: 10 });
  const uri = 'softnet-srv://00000000-0000-0000-0000-000000000000:password@127.0.0.1';
  const service = ServiceEndpoint.create({ uri, structure, stateDir: process.argv[1] });
  console.log(await service.raiseEvent(new QueueingEvent('log')).then(() => 'stored', (error) => error.code));
  process.stdin.resume();
`;

const WITHOUT_FLOCK = [
  'unshare',
  '--mount',
  'sh',
  '-c',
  'mount --bind /dev/null $(command -v flock) && exec "$@"',
  'sh',
];

it.each([
  ['on one host', []],
  ['in separate network namespaces, as containers are', ['unshare', '--net']],
  ['where there is no flock program', WITHOUT_FLOCK],
])('of two processes %s, only one writes a folder, until it is killed', async (_, prefix) => {
  const folder = temporaryFolder();
  async function write() {
    const program = new Program([...prefix, process.execPath, '--input-type=module', '--eval', WRITER, folder]);
    await expect.poll(() => program.stdout + program.stderr).not.toBe('');
    return { program, outcome: (program.stdout + program.stderr).trim() };
  }
  const [first, second] = [await write(), await write()];
  first.program.child.kill('SIGKILL');
  await first.program.exited;
  expect([first, second, await write()].map(({ outcome }) => outcome)).toEqual(['stored', 'PersistenceIO', 'stored']);
});
