import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv4 } from 'node:net';
import { bindingRequest, type MappedAddress, readBindingAnswer, STUN_ID_SIZE } from '../../protocol/stun.js';
import { isLoopbackHost } from '../../transport/paths/addresses.js';

/** The wait after each try. They start as in RFC 8489, section 6.2.1, but end sooner, since a person is waiting. */
const WAITS_MS = [500, 1000, 1000];

/** What one of a server's ports said. */
export interface StunAnswer {
  readonly serverPort: number;
  readonly mapped: MappedAddress;
  /** Absent after a retry, when it is unknown which request was answered. */
  readonly rttMs?: number;
}

/** How one local socket looks from outside. */
export interface StunProbe {
  readonly localPort: number;
  readonly answers: readonly StunAnswer[];
}

/** Asks several ports of one server from one socket, until all have answered or the tries are used up. */
export async function probeStun(server: string, ports: readonly number[]): Promise<StunProbe> {
  const socket = createSocket(isIPv4(server) ? 'udp4' : 'udp6');
  const open = new Map(ports.map((port) => [port, bindingRequest(randomBytes(STUN_ID_SIZE))]));
  const answers: StunAnswer[] = [];
  let timer: NodeJS.Timeout | undefined;
  try {
    const listening = once(socket, 'listening');
    socket.bind({ address: isLoopbackHost(server) ? server : undefined, exclusive: true });
    await listening;
    await new Promise<void>((resolve) => {
      const startedAt = performance.now();
      let tries = 0;
      // A send that the system refuses is one more way for UDP to be blocked.
      const ask = (): void => {
        for (const [port, request] of open) socket.send(request, port, server, () => {});
        const waitMs = WAITS_MS[tries++];
        timer = setTimeout(tries < WAITS_MS.length ? ask : resolve, waitMs);
      };
      socket.on('error', () => {});
      socket.on('message', (datagram) => {
        for (const [serverPort, request] of open) {
          const mapped = readBindingAnswer(datagram, request);
          if (!mapped) continue;
          open.delete(serverPort);
          answers.push({ serverPort, mapped, rttMs: tries === 1 ? performance.now() - startedAt : undefined });
        }
        if (open.size === 0) resolve();
      });
      ask();
    });
    return { localPort: socket.address().port, answers };
  } finally {
    clearTimeout(timer);
    socket.close();
  }
}
