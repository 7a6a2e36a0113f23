// Either end of a stream, through a TunnelSocket on port 1 and through softnet/net on port 2.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { ClientEndpoint, ServiceEndpoint } from 'softnet';
import { connect, serve } from 'softnet/net';
import { structure } from './contract.js';
import { serveStream, streamWorkloads } from './workloads.js';

let client;
const workloads = {
  TunnelSocket: streamWorkloads(() => client.tcpConnect(1)),
  'softnet/net': streamWorkloads(async () => {
    const socket = connect(client, { port: 2 });
    await once(socket, 'connect');
    return socket;
  }),
};

export async function startService(options) {
  const service = ServiceEndpoint.create({ ...options, structure });
  service.tcpListen(1, (_, socket) => serveStream(socket));
  serve(service, 2, createServer(serveStream));
  await service.connect();
}

export async function startClient(options) {
  client = ClientEndpoint.create(options);
  await client.connect();
}

export const run = (kind, workload, size) => workloads[kind][workload](size);
