import { startBroker } from '../../broker/index.js';
import { ClientSEndpoint, ServiceEndpoint, SoftnetException } from '../../index.js';
import type { Output } from '../terminal/output.js';
import { echoDatagrams, echoStream } from './traffic.js';

const SITE = 'home';
const HOSTNAME = 'thermostat';
const ECHO_PORT = 7;
const CLOSED_PORT = 23;
const STREAM_MIB = 16;
const DATAGRAMS = 100;

/** A web proxy that the environment names cannot reach this machine's loopback. */
const LOCAL = { httpProxy: false } as const;

/** Longer than the default, so that a busy machine still shows the direct path. */
const P2P_WAIT_MS = 5000;

/** Runs the demo, and throws if anything turns out otherwise than it says. */
export async function runDemo(output: Output): Promise<void> {
  const heading = (text: string): void => output.print(undefined, `\n${text}`);
  output.print(undefined, 'softnet demo: a broker, a device and a client, all on this machine.');

  heading('1. The broker starts, and both sides dial out to it');
  const broker = await startBroker({ host: '127.0.0.1', port: 0 });
  const endpoints: (ClientSEndpoint | ServiceEndpoint)[] = [];
  try {
    const { admin } = broker;
    await admin.addSite(SITE);
    const device = createDevice((await admin.addService(SITE, HOSTNAME)).uri);
    const client = ClientSEndpoint.create({ uri: (await admin.addClient(SITE)).uri, p2pWaitMs: P2P_WAIT_MS, ...LOCAL });
    const relayed = ClientSEndpoint.create({ uri: (await admin.addClient(SITE)).uri, path: 'proxy', ...LOCAL });
    endpoints.push(client, relayed, device);
    output.print(
      { event: 'broker', port: broker.port },
      `   broker   on 127.0.0.1:${broker.port}, TLS with a pinned key`,
    );

    await client.connect();
    output.print({ event: 'clientOnline' }, '   client   online, waiting for the device');
    await Promise.all([presence(client, 'serviceOnline', output), device.connect()]);

    heading('2. Peer-to-peer: the data goes straight to the device');
    if ((await exchange(client, output)) !== 'P2P') {
      output.print({ event: 'noDirectPath' }, '   No direct path came up on this machine, so the broker carried that.');
    }

    heading('3. By proxy, as when two NATs allow no direct path: the broker relays what it cannot read');
    await relayed.connect();
    await exchange(relayed, output);

    heading('4. A refusal has a type');
    await refusal(client, CLOSED_PORT, 'PortUnreachable', output);

    heading('5. The device leaves, and the client is told');
    await Promise.all([presence(client, 'serviceOffline', output), device.close()]);
    await refusal(client, ECHO_PORT, 'ServiceOffline', output);
  } finally {
    await Promise.all(endpoints.map((endpoint) => endpoint.close()));
    await broker.close();
  }
  output.print({ event: 'done' }, "\nDone. To reach a device of your own, start with 'softnet --help'.");
}

function createDevice(uri: string): ServiceEndpoint {
  const device = ServiceEndpoint.create({
    uri,
    structure: ServiceEndpoint.createStructure('Echo', 'softnet'),
    ...LOCAL,
  });
  device.tcpListen(ECHO_PORT, (_, socket) => void socket.pipe(socket));
  device.udpListen(ECHO_PORT, (_, socket) => void socket.on('message', (datagram) => socket.send(datagram)));
  return device;
}

async function presence(
  client: ClientSEndpoint,
  event: 'serviceOnline' | 'serviceOffline',
  output: Output,
): Promise<void> {
  await new Promise((resolve) => client.once(event, resolve));
  const hostname = client.getService().getHostname();
  const state = event === 'serviceOnline' ? 'online' : 'offline';
  output.print({ event, hostname }, `   device   '${hostname}' is ${state} (the client's ${event} event)`);
}

/** Moves TCP and UDP data, and returns the mode that the stream had. */
async function exchange(client: ClientSEndpoint, output: Output): Promise<string> {
  const stream = await client.tcpConnect(ECHO_PORT);
  const { mode } = stream;
  const { path } = stream.getStats();
  const bytes = STREAM_MIB * 2 ** 20;
  const { sha256, ms } = await echoStream(stream, bytes);
  output.print(
    { event: 'tcp', mode, path, bytes, sha256 },
    `   TCP      ${mode}: ${STREAM_MIB} MiB there and back by the ${path} path in ${ms.toFixed(0)} ms, SHA-256 ${sha256.slice(0, 12)}… matches`,
  );

  const flow = await client.udpConnect(ECHO_PORT);
  const { echoed, rttMs } = await echoDatagrams(flow, DATAGRAMS);
  const flowPath = flow.getStats().path;
  output.print(
    { event: 'udp', mode: flow.mode, path: flowPath, sent: DATAGRAMS, echoed },
    `   UDP      ${flow.mode}: ${echoed} of ${DATAGRAMS} datagrams came back by the ${flowPath} path, round trip ${rttMs.toFixed(1)} ms`,
  );
  flow.close();
  return mode;
}

async function refusal(client: ClientSEndpoint, port: number, expected: string, output: Output): Promise<void> {
  try {
    await client.tcpConnect(port);
  } catch (error) {
    if (!(error instanceof SoftnetException) || error.code !== expected) throw error;
    return output.print(
      { event: 'refused', code: error.code },
      `   client   tcpConnect(${port}) fails with ${error.name}`,
    );
  }
  throw new Error(`virtual port ${port} accepted a connection, where ${expected} was due`);
}
