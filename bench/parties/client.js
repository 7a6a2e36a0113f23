import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClientEndpoint } from 'softnet';
import { echo } from './contract.js';
import { rateOf, streamWorkloads, tally } from './workloads.js';

export { progress } from './workloads.js';

const REQUEST = { bytes: Buffer.alloc(32) };
const events = tally();
let client;
let held;

export async function start(options) {
  client = ClientEndpoint.create(options);
  await client.connect();
}

export const { throughput, flood, download, roundTrips } = streamWorkloads(() => client.tcpConnect(1));

/** The path that a new connection takes. */
export async function path() {
  const socket = await client.tcpConnect(1);
  socket.destroy();
  return socket.getStats().path;
}

/** Opens a connection that stays open and silent. Gives the milliseconds until it is direct, or null after `patienceMs`. */
export async function hold(patienceMs) {
  if (!client.isServiceOnline()) await once(client, 'serviceOnline');
  const start = performance.now();
  held = await client.tcpConnect(2);
  if (held.mode !== 'P2P') await Promise.race([once(held, 'modeChanged'), sleep(patienceMs)]);
  return held.mode === 'P2P' ? performance.now() - start : null;
}

/** The path of that connection, which is that of all the link's streams. */
export const heldPath = () => held.getStats().path;

/** Milliseconds to a new connection; with `newLink`, from a client that has just logged in. */
export async function connectMs(newLink) {
  if (newLink) await client.disconnect().then(() => client.connect());
  const start = performance.now();
  const socket = await client.tcpConnect(1);
  const elapsed = performance.now() - start;
  socket.destroy();
  return elapsed;
}

export const calls = (count, width) => rateOf(() => client.invoke(echo, REQUEST), count, width);

export const subscribe = () => client.subscribe('reading', events.add).then(() => undefined);

export const received = events.reached;

/** Echoed datagrams a second, with `width` under way. Any that are lost are replaced. */
export async function datagrams(size, width, ms) {
  const socket = await client.udpConnect(1);
  const datagram = Buffer.alloc(size);
  let [echoed, before] = [0, 0];
  const fill = () => {
    if (echoed === before) for (let count = 0; count < width; count++) socket.send(datagram);
    before = echoed;
  };
  socket.on('message', () => ++echoed && socket.send(datagram));
  const [start, timer] = [performance.now(), setInterval(fill, 100)];
  fill();
  await sleep(ms);
  clearInterval(timer);
  socket.close();
  return (echoed * 1000) / (performance.now() - start);
}

/** Has `count` streams open at once, each of which echoes one message. */
export async function manyStreams(count) {
  const sockets = await Promise.all(Array.from({ length: count }, () => client.tcpConnect(1)));
  await Promise.all(sockets.map((socket) => socket.write(Buffer.alloc(40)) && once(socket, 'data')));
  for (const socket of sockets) socket.destroy();
  await client.ping();
}

/** Resolves once the client sees `count` services online. */
export async function seeOnline(count) {
  while (client.getServices().filter((service) => service.isOnline()).length < count) {
    await sleep(100);
  }
}

/** Subscribes for as long as it takes to read `count` events. */
export async function catchUp(count) {
  const read = tally();
  const subscription = await client.subscribe('reading', read.add);
  await read.reached(count);
  await subscription.close();
}
