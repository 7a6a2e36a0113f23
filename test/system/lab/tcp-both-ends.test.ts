import { describe, test } from 'vitest';
import { PUBLIC_HOST, PUBLIC_HOST_IPV6 } from './nat-lab.js';
import { openTunnel } from './tunnel.js';

const TCP_ONLY = { directPaths: ['tcp'] };
const PORTS = [20_000, 20_003];

/** Bytes that flow with the broker cut off have really gone direct. */
async function goesDirect(context, setup) {
  const tunnel = await openTunnel(context, setup);
  await tunnel.settlesOn('tcp');
  tunnel.lab.cut('b', 'broker');
  context.expect((await tunnel.finish()).client.path).toBe('tcp');
}

describe.concurrent('tcp dialled from both ends', () => {
  test('joins two cone NATs across a long line, from no port outside portRange', async (context) => {
    let strays;
    const prepare = async (lab) => {
      await lab.shape('a', { roundTripMs: 150 });
      strays = lab.count('a', `ip daddr != ${PUBLIC_HOST} tcp sport != ${PORTS.join('-')}`);
    };
    await goesDirect(context, { options: { ...TCP_ONLY, portRange: PORTS }, prepare });
    context.expect(strays()).toBe(0);
  });

  test('learns from the broker how each NAT changes its port', async (context) => {
    const prepare = (lab) => {
      lab.shiftTcpPorts('a', PORTS, 1000);
      lab.shiftTcpPorts('b', PORTS, 2000);
    };
    await goesDirect(context, { options: { ...TCP_ONLY, portRange: PORTS }, prepare });
  });

  test('passes two IPv6 firewalls', async (context) => {
    const prepare = (lab) => lab.addIpv6({ firewalls: true });
    await goesDirect(context, {
      networks: ['symmetric', 'symmetric'],
      brokerHost: PUBLIC_HOST_IPV6,
      options: TCP_ONLY,
      prepare,
    });
  });
});
