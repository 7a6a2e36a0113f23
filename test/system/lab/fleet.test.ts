// A working day with one client URI: two devices behind one NAT, and their user behind another.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Program, SOFTNET, startReady } from '../../support/cli.js';
import { doctor } from '../../support/doctor.js';
import { temporaryFolder } from '../../support/folder.js';
import { sha256 } from '../../support/hash.js';
import { startSshd } from '../sshd.js';
import { NatLab, PUBLIC_HOST } from './nat-lab.js';

const DEVICES = ['device-17', 'Device-18'];

/** On the devices' host: an echo on port 7, and the page of each device on 8000 and 8001. */
const SERVERS = `
  const listening = [net.createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}).pipe(socket)).listen(7)];
  for (const [index, name] of ${JSON.stringify(DEVICES)}.entries()) {
    const page = (_, response) => response.setHeader('content-type', 'text/html').end('<h1>This is ' + name + '</h1>');
    listening.push(http.createServer(page).listen(8000 + index));
  }
  Promise.all(listening.map((server) => events.once(server, 'listening'))).then(() => console.error('listening'));`;

async function succeeds(program: Program, input?: Buffer) {
  const { status, stdout, stderr } = await program.result(input);
  expect(status, stderr).toBe(0);
  return stdout;
}

test('one URI serves ssh, scp, diagnosis, browsers and 50 pipes at once, while a device reloads its ports', async () => {
  const lab = new NatLab('cone', 'cone');
  const folder = temporaryFolder();
  const file = (name) => join(folder, name);
  const onLaptop = (...words) => new Program([...lab.on('b'), ...words]);
  const [sshd] = await Promise.all([
    startSshd(lab.on('a')),
    startReady(['broker', '--data', file('broker'), '--listen', `${PUBLIC_HOST}:7443`], lab.on('public')),
    new Program([...lab.on('a'), process.execPath, '--eval', SERVERS]).logged(/listening/),
  ]);
  const admin = async (...args) =>
    JSON.parse(
      await succeeds(
        new Program([...lab.on('public'), ...SOFTNET, 'admin', ...args, '--data', file('broker'), '--json']),
      ),
    );
  await admin('site', 'add', 'fleet', '--multi-service');
  const configure = (index, port) =>
    writeFileSync(
      file(`${index}.toml`),
      `uri = "@${index}.uri"\ntcp = ["22=${sshd.port}", "80=${8000 + index}", "${port}=7"]\n`,
    );
  const [device] = await Promise.all(
    DEVICES.map(async (name, index) => {
      writeFileSync(file(`${index}.uri`), (await admin('service', 'add', 'fleet', name)).uri);
      configure(index, 1007);
      return startReady(['expose', '--config', file(`${index}.toml`)], lab.on('a'));
    }),
  );
  const uriFile = file(`it's 100% "mine".uri`);
  writeFileSync(uriFile, (await admin('client', 'add', 'fleet')).uri);
  const uri = `@${uriFile}`;
  writeFileSync(file('ssh_config'), await succeeds(onLaptop(...SOFTNET, 'ssh-config', uri)));
  const ssh = ['-F', file('ssh_config'), ...sshd.options];

  const sessions = [1, 2].map(() => onLaptop('ssh', ...ssh, 'device-17.softnet', 'cat'));
  const say = (text) =>
    Promise.all(
      sessions.map((session) => {
        session.child.stdin.write(text);
        return session.until(() => session.stdout.endsWith(text));
      }),
    );
  await say('before ');
  // The copy goes into a named pipe, so it cannot finish before the test reads it.
  const payload = randomBytes(16 * 2 ** 20);
  writeFileSync(file('payload'), payload);
  await succeeds(new Program(['mkfifo', file('copy')]));
  const scp = onLaptop('scp', '-O', ...ssh, file('payload'), `Device-18.softnet:${file('copy')}`);
  const copy = new Program(['sh', '-c', 'exec 3< "$0"; echo begun >&2; read go; cat <&3', file('copy')]);
  await Promise.race([copy.logged(/begun/), scp.until(() => false)]);

  configure(0, 7);
  device.child.kill('SIGHUP');
  await device.logged(/1 opened, 0 changed, 1 closed/);
  const [status, findings] = await Promise.all([
    succeeds(onLaptop(...SOFTNET, 'status', uri, '--service', 'device-17', '--json')),
    doctor([uri, '--service', 'device-17'], { prefix: lab.on('b') }),
  ]);
  expect(JSON.parse(status).services[0].ports.map(({ port }) => port)).toEqual([7, 22, 80]);
  expect(findings).toMatchObject({ status: 0, verdict: { result: 'ok' } });
  await say('during ');
  await succeeds(copy, Buffer.from('go\n'));
  await succeeds(scp);
  expect(sha256(copy.bytes)).toBe(sha256(readFileSync(file('payload'))));

  await startReady(['proxy', uri], lab.on('b'));
  for (const name of DEVICES) {
    const [url, page] = [`http://${name}.softnet/`, `<h1>This is ${name}</h1>`];
    for (const way of [
      ['socks5h://127.0.0.1:1080'],
      ['http://127.0.0.1:1080'],
      ['http://127.0.0.1:1080', '--proxytunnel'],
    ]) {
      expect(await succeeds(onLaptop('curl', '--silent', '--show-error', '--proxy', ...way, url))).toBe(page);
    }
  }
  // The lab has no way out, so nothing that the browser asks for by itself leaves it.
  const browser = [
    'chromium',
    '--headless',
    '--no-sandbox',
    '--disable-gpu',
    '--disable-background-networking',
    '--dump-dom',
  ];
  const settings = ['--proxy-server=socks5://127.0.0.1:1080', '--proxy-server=http://127.0.0.1:1080'];
  for (const [index, name] of DEVICES.entries()) {
    const chromium = onLaptop(
      ...browser,
      `--user-data-dir=${file('browser')}`,
      settings[index],
      `http://${name}.softnet/`,
    );
    expect(await succeeds(chromium)).toContain(`<h1>This is ${name}</h1>`);
  }

  // Fifty processes that start together on two cores are slow to get their turn.
  const pipes = Array.from({ length: 50 }, () =>
    onLaptop(...SOFTNET, 'pipe', uri, '7', '--service', 'device-17', '--timeout', '120'),
  );
  for (const [index, pipe] of pipes.entries()) pipe.child.stdin.write(`pipe ${index} `);
  await Promise.all(pipes.map((pipe) => pipe.until(() => pipe.stdout.endsWith(' '))));
  const echoes = await Promise.all(pipes.map((pipe) => succeeds(pipe, Buffer.from('ends'))));
  expect(echoes).toEqual(pipes.map((_, index) => `pipe ${index} ends`));

  await say('after');
  for (const session of sessions) expect(await succeeds(session)).toBe('before during after');
  await device.logged(/"event":"closed".*"user":"Owner".*"port":22,"path":"(udp|tcp|ice)","bytesReceived":\d{4}/);
});
