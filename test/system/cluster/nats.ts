import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../support/port.js';

/** Debian's nats-server on a free loopback port, with a password unless `login` says otherwise. The caller must `close` it. */
export async function startNats(moreConfig = '', login = undefined) {
  const folder = mkdtempSync(join(tmpdir(), 'softnet-nats-'));
  const password = 'open/sesame';
  const config = join(folder, 'nats.conf');
  const usual = `authorization { user: softnet, password: "${password}", timeout: 10 }`;
  const configure = (text = usual) => writeFileSync(config, `${text}\n${moreConfig}`);
  configure(login);
  let server;
  const nats = {
    port: await freePort(),
    password,
    get url() {
      return `nats://softnet:${encodeURIComponent(password)}@127.0.0.1:${nats.port}`;
    },
    /** Resolves once the server takes connections, on the same port as before. */
    async start() {
      const args = ['-c', config, '-a', '127.0.0.1', '-p', String(nats.port)];
      const env = { PATH: `${process.env.PATH}:/usr/sbin` };
      server = spawn('nats-server', args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
      let log = '';
      await new Promise((resolve, reject) => {
        server.on('error', reject).on('close', () => reject(new Error(`nats-server ended: ${log}`)));
        server.stderr.on('data', (text) => {
          log += text;
          if (log.includes('Server is ready')) resolve();
        });
      });
    },
    async stop() {
      if (server.kill('SIGKILL')) await once(server, 'close');
    },
    /** Changes who may log in, and keeps the connections. */
    reload(text?: string) {
      configure(text);
      server.kill('SIGHUP');
    },
    /** Makes the server hang, with its connections open, until `thaw`. */
    freeze: () => server.kill('SIGSTOP'),
    thaw: () => server.kill('SIGCONT'),
    async close() {
      await nats.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await nats.start();
  return nats;
}
