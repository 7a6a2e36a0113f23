import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { MODES, Program, SOFTNET, softnet, startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { sha256 } from '../../support/hash.js';
import { readAll, tcpServer } from '../../support/local-sockets.js';
import { freePort } from '../../support/port.js';

async function exposed(onConnection) {
  const site = await startSite();
  const expose = await startReady(['expose', site.serviceUri, '--tcp', `1=${await tcpServer(onConnection)}`]);
  return { ...site, expose };
}

describe.each(MODES)('pipe in $mode mode', ({ path }) => {
  test('half-closes after stdin, and prints the whole reply and nothing else', async () => {
    const { clientUri } = await exposed(async (socket) => socket.end((await readAll(socket)).bytes));
    const data = randomBytes(10 * 2 ** 20);
    const pipe = softnet(['pipe', '1', '--path', path, '--json'], { SOFTNET_URI: clientUri });
    const { status, stderr } = await pipe.result(data);
    expect([status, stderr, sha256(pipe.bytes)]).toEqual([0, '', sha256(data)]);
  });

  test('closes stdout when the target ends, and still delivers all of stdin', async () => {
    let upload;
    const { clientUri } = await exposed((socket) => {
      upload = readAll(socket.end('banner'));
    });
    const pipe = softnet(['pipe', clientUri, '1', '--path', path]);
    await once(pipe.child.stdout, 'end');
    const data = randomBytes(5 * 2 ** 20);
    expect(await pipe.result(data)).toEqual({ status: 0, stdout: 'banner', stderr: '' });
    const { bytes, outcome } = await upload;
    expect([sha256(bytes), outcome]).toEqual([sha256(data), 'end']);
  });

  test('exits 1 on a reset, though stdin is still open', async () => {
    const { clientUri } = await exposed((socket) => socket.once('data', () => socket.resetAndDestroy()));
    const pipe = softnet(['pipe', clientUri, '1', '--path', path]);
    pipe.child.stdin.write('hello');
    expect(await pipe.exited).toBe(1);
    expect(pipe.stderr).toMatch(/^softnet: .*ConnectionReset.*\n$/);
  });
});

test('leaves quietly, and resets the connection, when its reader has had enough', async () => {
  let atTarget;
  const { clientUri } = await exposed((socket) => {
    atTarget = once(socket, 'error');
    const flood = () => socket.write(Buffer.alloc(65_536, 'y'), (error) => error || setImmediate(flood));
    flood();
  });
  const shell = new Program(['sh', '-c', '"$@" | head -c 3', 'sh', ...SOFTNET, 'pipe', clientUri, '1']);
  await shell.exited;
  expect([shell.stdout, shell.stderr]).toEqual(['yyy', '']);
  expect((await atTarget)[0].code).toMatch(/ECONNRESET|EPIPE/);
});

test('exits 1 when the device stops in mid-stream, and when it is offline', async () => {
  const { clientUri, expose } = await exposed((socket) => socket.write('hello'));
  const pipe = softnet(['pipe', clientUri, '1']);
  await pipe.until(() => pipe.stdout);
  await expose.stop();
  expect(await pipe.exited).toBe(1);
  expect(pipe.stderr).toMatch(/Connection(Lost|Reset)/);
  expect(await softnet(['pipe', clientUri, '1']).result()).toEqual({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/^softnet: .*ServiceOffline.*\n$/),
  });
});

test('gives up on a broker that refuses connections or never answers', async () => {
  // With no direct path there is no native library to load, which would count against the time.
  const pipeTo = (port) =>
    softnet(['pipe', `softnet-s://key:secret@127.0.0.1:${port}`, '1', '--timeout', '5', '--path', 'proxy']).result();
  const [refused, silent] = await Promise.all([pipeTo(await freePort()), pipeTo(await tcpServer(() => {}))]);
  expect(refused).toMatchObject({ status: 1, stderr: expect.stringMatching(/gave up.*ECONNREFUSED/) });
  expect(silent).toMatchObject({ status: 1, stderr: expect.stringMatching(/gave up.*did not answer/) });
});
