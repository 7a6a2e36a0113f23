import { expect, test } from 'vitest';
import { boundPorts, MODES, Program, startPairedBroker, startReady } from '../../support/cli.js';
import { freePort } from '../../support/port.js';

// More than an Ethernet frame holds.
const LONG_TEXT = [...'abcdefghijkl'].map((letter) => letter.repeat(250));

test.each(MODES)('dig gets answers from dnsmasq over UDP in $mode mode', async ({ mode, path }) => {
  const port = await freePort();
  const dnsmasq = new Program([
    '/usr/sbin/dnsmasq',
    '--no-daemon',
    '--conf-file=/dev/null',
    '--no-resolv',
    '--no-hosts',
    '--bind-interfaces',
    '--listen-address=127.0.0.1',
    `--port=${port}`,
    '--edns-packet-max=4096',
    '--host-record=printer.home.test,192.0.2.7',
    `--txt-record=long.home.test,${LONG_TEXT.join(',')}`,
  ]);
  await dnsmasq.logged(/started/);
  const { serviceUri, clientUri } = await startPairedBroker();
  await startReady(['expose', serviceUri, '--udp', `53=${port}`]);
  const forward = await startReady(['forward', clientUri, '--udp', '0=53', '--path', path]);

  // One try and no TCP, so that a lost first datagram or a truncated answer shows.
  const flags = ['-r', '@127.0.0.1', '-p', `${boundPorts(forward)[0]}`, '+short', '+tries=1', '+timeout=30', '+ignore'];
  const dig = async (...query) => (await new Program(['dig', ...flags, '+bufsize=4096', ...query]).result()).stdout;
  expect(await dig('printer.home.test', 'A')).toBe('192.0.2.7\n');
  expect(await dig('long.home.test', 'TXT')).toBe(`"${LONG_TEXT.join('" "')}"\n`);
  expect(await forward.event('connection')).toMatchObject({ protocol: 'udp', mode });
});
