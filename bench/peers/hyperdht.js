// HyperDHT on a testnet of its own, on loopback or in the NAT lab; its default bootstrap is never used.
import { once } from 'node:events';
import DHT from 'hyperdht';
import createTestnet from 'hyperdht/testnet.js';
import { greet, serveStream, streamWorkloads } from '../parties/workloads.js';

export { progress } from '../parties/workloads.js';

const LOOPBACK = '127.0.0.1';
let node;
let keys;
/** In the lab every option has its default. On loopback these keep it off the machine's other addresses. */
let options = {};

/** Behind a NAT, a node needs several others in order to learn how its ports are mapped. */
export const testnet = async (host) => (await createTestnet(host ? 6 : 3, { host: host ?? LOOPBACK })).bootstrap;

export async function join(bootstrap, serverKeys) {
  if (bootstrap[0].host === LOOPBACK) {
    options = {
      node: { host: LOOPBACK, ephemeral: true, firewalled: false },
      server: { shareLocalAddress: false },
      connect: { localConnection: false },
    };
  }
  node = new DHT({ bootstrap, ...options.node });
  keys = serverKeys;
  await node.fullyBootstrapped();
}

export async function listen() {
  const keyOf = async (handler) => {
    const server = node.createServer({ ...options.server }, handler);
    await server.listen(DHT.keyPair());
    return server.publicKey.toString('hex');
  };
  return { workloads: await keyOf(serveStream), greeting: await keyOf(greet) };
}

const connect = (key) => node.connect(Buffer.from(key, 'hex'), options.connect).on('error', () => {});

/** Milliseconds from the request to the first byte of a server that speaks first. */
export async function firstByteMs() {
  const start = performance.now();
  await once(connect(keys.greeting), 'data');
  return performance.now() - start;
}

export const { throughput, download, roundTrips } = streamWorkloads(async () => {
  const socket = connect(keys.workloads);
  await once(socket, 'open');
  return socket;
});
