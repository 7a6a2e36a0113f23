import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { serveStream, streamWorkloads } from './workloads.js';

export { progress } from './workloads.js';

let target;

export async function listen(host) {
  const server = createServer({ noDelay: true }, serveStream);
  await once(server.listen(0, host), 'listening');
  return server.address().port;
}

export function aim(host, port) {
  target = { host, port, noDelay: true };
}

export const { throughput, flood, download, roundTrips } = streamWorkloads(async () => {
  const socket = connect(target);
  await once(socket, 'connect');
  return socket;
});
