import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Address } from '../../net/tunnel/address.js';
import type { LocalPort } from '../../net/tunnel/local-port.js';
import { LOCAL_SOCKET_OPTIONS, reset } from '../../net/tunnel/splice.js';
import type { Dial } from './destination.js';
import { handOver, refuse } from './handover.js';
import { createHttpProxy } from './http.js';
import { readSocksRequest, SOCKS_VERSION, socksReply } from './socks.js';

/** How long a client may take to say where it wants to go. */
const REQUEST_MS = 30_000;
const MAX_CONNECTIONS = 8192;
const SOCKS4_VERSION = 4;
const SOCKS4_REJECTED = Buffer.of(0, 91, 0, 0, 0, 0, 0, 0);

/** Serves SOCKS5 and HTTP on one port. The first byte tells them apart. */
export async function listenProxy(address: Address, dial: Dial, onError: (error: Error) => void): Promise<LocalPort> {
  const connections = new Set<Socket>();
  const server = createServer(LOCAL_SOCKET_OPTIONS);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen({ ...address, backlog: MAX_CONNECTIONS }), 'listening');
  const http = createHttpProxy(dial, REQUEST_MS);

  async function serve(local: Socket): Promise<void> {
    const first = await readExactly(local, 1);
    local.unshift(first);
    if (first[0] === SOCKS4_VERSION) return refuse(local, SOCKS4_REJECTED);
    if (first[0] !== SOCKS_VERSION) {
      const early: Buffer = local.read();
      http.emit('connection', local);
      // Node's parser takes over the descriptor, so what has been read already must reach it first, and at once.
      local.resume().emit('data', early);
      return;
    }
    const to = await readSocksRequest({
      read: (count) => readExactly(local, count),
      write: (bytes) => local.write(bytes),
    });
    if (Buffer.isBuffer(to)) refuse(local, to);
    else handOver(local, to, dial, { toClient: socksReply(0), failed: ({ socks }) => socksReply(socks) });
  }

  server.on('error', onError).on('connection', (local) => {
    connections.add(local);
    local.on('error', () => {}).once('close', () => connections.delete(local));
    const deadline = setTimeout(() => local.destroy(), REQUEST_MS);
    serve(local)
      .catch(() => local.destroy())
      .finally(() => clearTimeout(deadline));
  });
  const bound = server.address() as AddressInfo;
  return {
    address: { host: bound.address, port: bound.port },
    close(): Promise<void> {
      for (const local of connections) reset(local);
      http.close();
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}

/** Leaves the rest in the socket. Rejects if the client stops short. */
async function readExactly(local: Socket, count: number): Promise<Buffer> {
  let bytes = Buffer.alloc(0);
  while (bytes.length < count) {
    // One at a time: asking for more would raise the high-water mark, on which `splice` depends.
    const next: Buffer | null = local.read(1);
    if (next) bytes = Buffer.concat([bytes, next]);
    else if (local.readableEnded || local.destroyed) throw new Error('the request was cut short');
    else await changeOf(local);
  }
  return bytes;
}

function changeOf(local: Socket): Promise<void> {
  return new Promise((resolve) => {
    const events = ['readable', 'end', 'close'];
    const wake = (): void => {
      for (const event of events) local.off(event, wake);
      resolve();
    };
    for (const event of events) local.on(event, wake);
  });
}
