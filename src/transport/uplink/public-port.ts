import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { BrokerConnection } from './connection.js';
import { type DialSettings, dial } from './dial.js';

const PATIENCE_MS = 4000;

/**
 * The port at which the outside sees TCP from a local one. Most NATs keep the number, and one that kept that of the
 * broker connection is trusted to. Otherwise the broker is asked, by a connection from that port that never logs in.
 */
export async function publicTcpPort(
  settings: DialSettings,
  connection: BrokerConnection | undefined,
  from: { readonly localAddress: string | undefined; readonly localPort: number },
  signal: AbortSignal,
): Promise<number> {
  if (!connection?.portWasChanged) return from.localPort;
  const { address, port } = connection.brokerAddress;
  const connectFrom = async (_: unknown, stop: AbortSignal): Promise<Socket> => {
    const socket = connect({ host: address, port, ...from, noDelay: true, signal: stop });
    await once(socket, 'connect');
    return socket;
  };
  let seen = Promise.resolve(from.localPort);
  await dial(
    { ...settings, httpProxy: false, connect: connectFrom },
    signal,
    ({ webSocket, seenPort = from.localPort }) => {
      // Not every system lets a second socket have the port while this one does. The NAT's mapping outlasts it.
      seen = new Promise((resolve) => webSocket.once('close', () => resolve(seenPort)));
      webSocket.terminate();
    },
    PATIENCE_MS,
  );
  return seen;
}
