import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { Program, SOFTNET, startPairedBroker, startReady } from '../../support/cli.js';
import { doctor } from '../../support/doctor.js';
import { NatLab, PUBLIC_HOST } from './nat-lab.js';

const like = (pattern) => expect.stringMatching(pattern);

/** A broker, a device on side a, and a way to run doctor on side b. */
async function startLab(device, client) {
  const lab = new NatLab(device, client);
  await lab.shape('a', { roundTripMs: 20 });
  const { serviceUri, clientUri } = await startPairedBroker(['--listen', `${PUBLIC_HOST}:7443`], lab.on('public'));
  await startReady(['expose', serviceUri, '--tcp', '7'], lab.on('a'));
  return { lab, clientUri, examine: (...flags) => doctor([clientUri, ...flags], { prefix: lab.on('b') }) };
}

function closeBrokerPort(lab, port) {
  const [command, ...args] = lab.on('public');
  const input = `table ip firewall { chain in { type filter hook input priority 0; udp dport ${port} drop; }; }\n`;
  execFileSync(command, [...args, 'nft', '-f', '-'], { input });
}

test.each([
  { device: 'open', client: 'open', kind: 'none', verdict: { result: 'ok', path: 'udp' } },
  { device: 'cone', client: 'cone', kind: 'endpoint-independent', verdict: { result: 'ok', path: 'udp' } },
  { device: 'cone', client: 'symmetric', kind: 'endpoint-dependent', verdict: { result: 'ok', path: 'udp' } },
  {
    device: 'symmetric',
    client: 'noudp',
    kind: 'udp-blocked',
    verdict: { path: 'proxy', advice: like(/unblock UDP/) },
  },
])(
  'doctor on a $client network finds $kind, and the way to a $device one',
  async ({ device, client, kind, verdict }) => {
    const { examine } = await startLab(device, client);
    expect(await examine()).toMatchObject({
      status: 0,
      udp: { result: client === 'noudp' ? 'warn' : 'ok' },
      nat: { kind, evidence: like(/own-address|two-ports|no-answer/) },
      'path-proxy': { state: 'works' },
      verdict,
    });
  },
);

test.each([
  { client: 'cone', kind: 'endpoint-independent', evidence: 'ports-kept' },
  { client: 'symmetric', kind: 'unknown', evidence: 'one-port' },
])('without the second port, doctor is unsure of a $client NAT and says so', async ({ client, kind, evidence }) => {
  const { lab, examine } = await startLab('open', client);
  closeBrokerPort(lab, 17_443);
  const { nat } = await examine('--path', 'proxy');
  expect(nat).toMatchObject({ result: 'note', kind, evidence, advice: like(/open UDP port 17443/) });
});

test("doctor tells the broker's closed port from blocked UDP", async () => {
  const { lab, examine } = await startLab('open', 'cone');
  closeBrokerPort(lab, 7443);
  const { udp } = await examine('--path', 'proxy');
  expect(udp).toMatchObject({ result: 'warn', message: like(/^UDP works/), advice: like(/open UDP port 7443/) });
});

test('ping shows a direct path failing and coming back', async () => {
  const { lab, clientUri } = await startLab('cone', 'cone');
  const ping = new Program([
    ...lab.on('b'),
    ...SOFTNET,
    'ping',
    clientUri,
    '--count',
    '0',
    '--interval',
    '0.2',
    '--json',
  ]);
  const reaches = (path) => ping.until(() => ping.events('reply').at(-1)?.path === path);
  await reaches('udp');
  lab.cut('b', 'peer');
  await reaches('proxy');
  lab.heal('b');
  await reaches('udp');
  expect(await ping.stop('SIGINT')).toBe(0);
  expect(ping.events('pathChanged')).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ from: 'udp', path: 'proxy', mode: 'Proxy' }),
      expect.objectContaining({ from: 'proxy', mode: 'P2P' }),
    ]),
  );
});
