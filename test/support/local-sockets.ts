import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { atEnd } from './lifetime.js';

/** Whether this machine has an IPv6 loopback; some containers do not. */
export const HAS_IPV6 = Object.values(networkInterfaces()).some((list) => list?.some((a) => a.address === '::1'));

// Under `readAll` such a socket stops after each read, so that libuv never takes data followed by an RST for an end.
const SOCKET_OPTIONS = { allowHalfOpen: true, highWaterMark: 1 };

function owned(socket: Socket) {
  atEnd(() => void socket.destroy());
  return socket.on('error', () => {});
}

/** A TCP server with half-close that lasts for the test; returns its port. */
export async function tcpServer(onConnection: (socket: Socket) => void, host = '127.0.0.1'): Promise<number> {
  const sockets: Socket[] = [];
  const server = createServer(SOCKET_OPTIONS, (socket) => {
    sockets.push(socket.on('error', () => {}));
    onConnection(socket);
  });
  atEnd(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen({ port: 0, host, backlog: 1024 }), 'listening');
  return server.address().port;
}

/** A TCP client with half-close that lasts for the test. */
export function tcpClient(port: number, host = '127.0.0.1') {
  return owned(connect({ port, host, ...SOCKET_OPTIONS }));
}

/** Reads to the end: the bytes, and `'end'` or the code of the error that came instead. */
export function readAll(socket): Promise<{ bytes: Buffer; outcome: string }> {
  return new Promise((resolve) => {
    const chunks = [];
    const settle = (outcome) => resolve({ bytes: Buffer.concat(chunks), outcome });
    const read = () => {
      for (let chunk = socket.read(); chunk !== null; chunk = socket.read()) chunks.push(chunk);
    };
    socket.on('readable', () => setImmediate(read));
    socket.on('end', () => settle('end')).on('error', (error) => settle(error.code));
  });
}

/** Sends `request`, half-closes, and reads the reply. */
export function exchange(port: number, request: Buffer | string, host?: string) {
  return readAll(tcpClient(port, host).end(request));
}

/** A bound UDP socket that lasts for the test. */
export async function udpSocket(host = '127.0.0.1', port = 0) {
  const socket = createSocket(host.includes(':') ? 'udp6' : 'udp4');
  atEnd(() => void socket.close());
  await once(socket.bind(port, host), 'listening');
  return socket;
}

/** A UDP echo server that lasts for the test; returns its port. */
export async function udpEcho(host?: string, port?: number) {
  const socket = await udpSocket(host, port);
  socket.setRecvBufferSize(1024 * 1024);
  socket.on('message', (datagram, from) => socket.send(datagram, from.port, from.address));
  return socket.address().port;
}

/** Sends one datagram to a loopback port, once, and returns the next that arrives. */
export async function ask(socket, port: number, datagram: Buffer | string): Promise<Buffer> {
  socket.send(datagram, port, socket.address().address);
  return (await once(socket, 'message'))[0];
}
