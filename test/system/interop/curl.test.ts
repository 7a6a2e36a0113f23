import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { boundPorts, MODES, Program, startPairedBroker, startReady } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { sha256 } from '../../support/hash.js';

/** Serves `handler` behind `expose` and `forward`, and fetches from it with curl. */
async function fetchThrough(path, handler) {
  const server = createServer(handler);
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { serviceUri, clientUri } = await startPairedBroker();
  await startReady(['expose', serviceUri, '--tcp', `80=${server.address().port}`]);
  const forward = await startReady(['forward', clientUri, '--tcp', '0=80', '--path', path]);
  const file = join(temporaryFolder(), 'download');
  const url = `http://127.0.0.1:${boundPorts(forward)[0]}/`;
  return { ...(await new Program(['curl', '-q', '-sS', '--fail', '-o', file, url]).result()), file, forward };
}

describe.each(MODES)('curl in $mode mode', ({ mode, path }) => {
  test('fetches 100 MB with the right hash', async () => {
    const body = randomBytes(100_000_000);
    const { status, stderr, file, forward } = await fetchThrough(path, (_, response) => response.end(body));
    expect(status, stderr).toBe(0);
    expect(sha256(readFileSync(file))).toBe(sha256(body));
    expect(await forward.event('connection')).toMatchObject({ mode });
  });

  test('sees an aborted download as a failure, though only the close marks its end', async () => {
    const { status, stderr } = await fetchThrough(path, ({ socket }) => {
      socket.write('HTTP/1.0 200 OK\r\n\r\nthe first half', () => socket.resetAndDestroy());
    });
    expect(stderr).toContain('Connection reset by peer');
    expect(status).toBe(56);
  });
});
