import type { ConnectionMode } from '../protocol/enums.js';
import { ProtocolViolation } from '../protocol/violation.js';
import { DatagramSocket } from '../transport/sockets/datagram-socket.js';
import { TunnelSocket } from '../transport/sockets/tunnel-socket.js';
import type { Answer, Operation } from './request.js';

/** `tcpConnect`. */
export function tcpOperation(virtualPort: number): Operation<TunnelSocket> {
  return {
    target: `TCP port ${virtualPort}`,
    isConnection: true,
    begin(channels, id, { sessionTag, tcpOptions }) {
      const stream = channels.openStream(id, tcpOptions.receiveBufferSize);
      return {
        body: { type: 'tcpConnect', value: { virtualPort, window: stream.window.limit, sessionTag } },
        sealed: () => stream.announce(),
        finish(answer) {
          stream.receiveCredit(accepted(answer).window);
          return new TunnelSocket(stream, tcpOptions);
        },
        abandon: (error, inProgress) => (inProgress ? stream.abort('aborted') : stream.lose(error, false)),
      };
    },
  };
}

/** `udpConnect`. */
export function udpOperation(virtualPort: number): Operation<DatagramSocket> {
  return {
    target: `UDP port ${virtualPort}`,
    isConnection: true,
    begin(channels, id, { sessionTag }) {
      // Opened before the answer, which the service's first datagram may overtake.
      const flow = channels.openFlow(id);
      return {
        body: { type: 'udpConnect', value: { virtualPort, sessionTag } },
        finish(answer) {
          accepted(answer);
          return new DatagramSocket(flow);
        },
        abandon: (error, inProgress) => (inProgress ? flow.close() : flow.lose(error)),
      };
    },
  };
}

/** The outcome of `ping`. */
export interface PingResult {
  readonly path: 'tcp' | 'udp' | 'ice' | 'proxy';
  readonly mode: ConnectionMode;
  /** From this request to its answer; opening the link is not counted. */
  readonly rttMs: number;
}

/** `ping`. */
export const pingOperation: Operation<PingResult> = {
  target: 'a ping',
  isConnection: false,
  begin(channels) {
    const sentAt = channels.clock.now();
    return {
      body: { type: 'ping', value: null },
      finish(answer) {
        accepted(answer);
        const { kind, mode } = channels.streamPath;
        return { path: kind, mode, rttMs: channels.clock.now() - sentAt };
      },
    };
  },
};

function accepted(answer: Answer): { window: number } {
  if (answer.type !== 'accepted') throw new ProtocolViolation('an answer that does not fit its request');
  return answer.value;
}
