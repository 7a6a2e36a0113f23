import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { PathStep } from '../../../src/protocol/link-messages.js';
import { checkLogger } from '../../../src/protocol/logger.js';
import type { DirectSettings, DirectTransport, Path } from '../../../src/transport/paths/path.js';

/** Settings that keep to loopback. */
export function settings(changes: Partial<DirectSettings> = {}): DirectSettings {
  return {
    loopbackOnly: true,
    bindAddress: undefined,
    portRange: undefined,
    iceServers: [],
    brokerStun: () => [],
    brokerSecondStun: () => [],
    observedAddress: () => undefined,
    publicTcpPort: async (_, localPort) => localPort,
    logger: checkLogger(undefined),
    ...changes,
  };
}

/** Starts a path, and keeps what it reports. */
export function watch(path: Path) {
  const end = { path, records: [] as Buffer[], lossy: [] as boolean[], progress: 0, closed: 0, onRecord() {} };
  path.start({
    record(record, lossy) {
      end.records.push(Buffer.from(record));
      end.lossy.push(lossy);
      end.onRecord();
    },
    progress: () => end.progress++,
    closed: () => end.closed++,
  });
  onTestFinished(() => path.close());
  return end;
}

/** Begins one end of an attempt, and keeps what it reports. Steps pass through their encoding, as on a link. */
export function begin(
  transport: DirectTransport,
  role: 'client' | 'service',
  { number = 1, take = watch, features = 0, peerAddress = undefined } = {},
) {
  const side = {
    steps: [] as PathStep[],
    ends: [] as ReturnType<typeof watch>[],
    failures: [] as string[],
    onStep(_step: PathStep) {},
    attempt: transport.begin({
      role,
      number,
      features,
      peerAddress: () => peerAddress,
      signal(step) {
        const decoded = PathStep.decode(PathStep.encode(step));
        side.steps.push(decoded);
        side.onStep(decoded);
      },
      established: (path) => side.ends.push(take(path)),
      failed: (reason) => side.failures.push(reason),
    }),
  };
  onTestFinished(() => side.attempt.close());
  return side;
}

/** Begins both ends, each hearing the other's steps. */
export function negotiate(clients: DirectTransport, services: DirectTransport, options = {}) {
  const client = begin(clients, 'client', options);
  const service = begin(services, 'service', options);
  client.onStep = (step) => void setImmediate(() => service.attempt.receive(step));
  service.onStep = (step) => void setImmediate(() => client.attempt.receive(step));
  return { client, service };
}

/** A factory for `pathSuite`. As a link does, it closes each attempt once that has handed its path over. */
export function connectDirect(transport: DirectTransport, take: (path: Path) => void): void {
  const { client, service } = negotiate(transport, transport, {
    take(path) {
      take(path);
      setImmediate(() => {
        for (const side of [client, service]) if (side.ends.length > 0) side.attempt.close();
      });
    },
  });
}

/** A UDP socket on loopback that keeps what it hears. */
export async function udpListener() {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  onTestFinished(() => void socket.close());
  const heard: Buffer[] = [];
  socket.on('message', (message) => heard.push(message));
  return { port: socket.address().port, heard };
}
