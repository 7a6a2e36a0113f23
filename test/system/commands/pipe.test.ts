import { expect, test } from 'vitest';
import { Program, SOFTNET, startReady } from '../../support/cli.js';
import { startSite } from '../../support/cli-site.js';
import { tcpServer } from '../../support/local-sockets.js';

async function exposed(onConnection) {
  const site = await startSite();
  const expose = await startReady(['expose', site.serviceUri, '--tcp', `1=${await tcpServer(onConnection)}`]);
  return { ...site, expose };
}

test("a shell pipeline sees the target's end while stdin is still open", async () => {
  const { clientUri } = await exposed((socket) => socket.resume().end('banner'));
  const script = '"$@" | { cat; echo " and the end"; }';
  const shell = new Program(['sh', '-c', script, 'sh', ...SOFTNET, 'pipe', clientUri, '1']);
  await shell.until(() => shell.stdout.includes('the end'));
  expect(await shell.result()).toEqual({ status: 0, stdout: 'banner and the end\n', stderr: '' });
});
