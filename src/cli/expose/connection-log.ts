import type { EventEmitter } from 'node:events';
import type { DatagramSocket, RefusedConnection, RequestContext, TunnelSocket } from '../../index.js';
import { formatTarget } from '../flags/mappings.js';
import { codeOf, explain, failure } from '../terminal/errors.js';
import type { Output } from '../terminal/output.js';
import { shown } from '../terminal/table.js';
import type { PortWatcher } from './exposed-ports.js';
import type { Exposure } from './settings.js';

/** A refusal costs a client next to nothing, so a flood of them must not fill a device's disk. */
const MAX_REFUSALS = 200;
const REFUSAL_WINDOW_MS = 10_000;

const REASONS: Readonly<Record<RefusedConnection['reason'], string>> = {
  PortUnreachable: 'the port is not exposed, or its target is away',
  AccessDenied: 'the user has none of its roles',
  ServiceBusy: 'too many connections',
};

/** Logs who connected to which port, and who was refused. */
export class ConnectionLog implements PortWatcher {
  readonly #output: Output;
  #lastId = 0;
  #refusals = 0;

  constructor(output: Output) {
    this.#output = output;
  }

  connected({ protocol, virtualPort }: Exposure, context: RequestContext, tunnel: TunnelSocket | DatagramSocket): void {
    const openedAt = performance.now();
    const connection = ++this.#lastId;
    const [text, fields] = describe(context, protocol, virtualPort);
    const { path } = tunnel.getStats();
    this.#output.info(`opened #${connection}: ${text}, path ${path}`, { event: 'opened', connection, ...fields, path });
    (tunnel as EventEmitter).once('close', () => {
      const { path, bytesReceived, bytesSent } = tunnel.getStats();
      const durationMs = Math.round(performance.now() - openedAt);
      const error = codeOf(tunnel.errored);
      const traffic = `${bytesReceived} bytes received, ${bytesSent} sent, ${(durationMs / 1000).toFixed(3)} s`;
      this.#output.info(`closed #${connection}: ${text}, path ${path}, ${traffic}${error ? ` (${error})` : ''}`, {
        event: 'closed',
        connection,
        ...fields,
        path,
        bytesReceived,
        bytesSent,
        durationMs,
        error,
      });
    });
  }

  failed({ protocol, virtualPort, address }: Exposure, error: Error): void {
    this.#output.warn(explain(failure(`${protocol} ${virtualPort}: cannot reach ${formatTarget(address)}`, error)));
  }

  refused(refusal: RefusedConnection): void {
    if (this.#refusals++ === 0) setTimeout(() => this.#endWindow(), REFUSAL_WINDOW_MS).unref();
    if (this.#refusals > MAX_REFUSALS) return;
    const { protocol, port, path, reason } = refusal;
    const [text, fields] = describe(refusal, protocol, port);
    const message = `refused: ${text}, path ${path}: ${REASONS[reason]} (${reason})`;
    this.#output.info(message, { event: 'refused', ...fields, path, reason });
  }

  #endWindow(): void {
    const count = this.#refusals - MAX_REFUSALS;
    if (count > 0) this.#output.info(`refused ${count} more connections`, { event: 'refusedMore', count });
    this.#refusals = 0;
  }
}

function describe(caller: RequestContext | RefusedConnection, protocol: string, port: number): [string, object] {
  const user = caller.user.getName();
  const client = caller.accountId;
  return [
    `${protocol} ${port}, user ${shown(JSON.stringify(user))}, client ${client}`,
    { user, client, protocol, port },
  ];
}
