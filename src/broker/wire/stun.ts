// The broker's STUN server.
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { answerBinding } from '../../protocol/stun.js';
import { plainAddress } from './addresses.js';

/** Answers that may wait for the network. STUN clients ask again. */
const MAX_QUEUED = 1024;
/** Fixed, so that a firewall can be opened for it; large, so that brokers on neighbouring ports do not collide. */
const SECOND_PORT_OFFSET = 10_000;
const MAX_PORT = 65_535;

/** A UDP socket on a listener's address. */
export async function bindUdp({ address, family }: AddressInfo, port: number): Promise<Socket> {
  const socket = createSocket(family === 'IPv6' ? 'udp6' : 'udp4');
  try {
    const listening = once(socket, 'listening');
    socket.bind({ address, port, exclusive: true });
    await listening;
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}

/** The port that only diagnostics use. Any free one will do if the usual one is taken, and so will none. */
export async function bindSecondStunPort(bound: AddressInfo, configuredPort: number): Promise<Socket | undefined> {
  const usual = configuredPort + SECOND_PORT_OFFSET;
  return bindUdp(bound, configuredPort === 0 || usual > MAX_PORT ? 0 : usual)
    .catch(() => bindUdp(bound, 0))
    .catch(() => undefined);
}

/** Answers the binding requests that arrive on a socket. */
export function serveStun(socket: Socket): void {
  socket.on('message', (request, { address, port }) => {
    if (port === 0 || socket.getSendQueueCount() > MAX_QUEUED) return;
    const answer = answerBinding(request, { address: plainAddress(address), port });
    if (answer) socket.send(answer, port, address, () => {});
  });
}
