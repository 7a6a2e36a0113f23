import { TimeoutExpiredSoftnetException } from '../protocol/exceptions.js';
import { Limits } from '../protocol/limits.js';
import type { PortPage } from '../protocol/link-messages.js';
import { ProtocolViolation } from '../protocol/violation.js';
import { type Operation, Request } from './request.js';
import type { RequestSettings } from './request-params.js';

/** One entry of `listPorts`. */
export interface PortInfo {
  readonly protocol: 'tcp' | 'udp';
  readonly port: number;
  /** What the service gave to `tcpListen` or `udpListen`. */
  readonly name?: string;
}

const TARGET = 'the list of ports';

/** `listPorts`: asks for one page after another, within one wait. */
export async function listPorts(submit: (request: Request) => void, settings: RequestSettings): Promise<PortInfo[]> {
  const deadline = performance.now() + settings.waitMs;
  const ports: PortInfo[] = [];
  let waitMs = settings.waitMs;
  let from: number | undefined = 0;
  for (let pages = 1; from !== undefined; pages++) {
    if (waitMs <= 0) throw new TimeoutExpiredSoftnetException(`${TARGET} took more than ${settings.waitMs / 1000} s`);
    const request: Request<PortPage> = new Request(pageOperation(from, pages), { ...settings, waitMs });
    submit(request);
    const page = await request.promise;
    for (const { protocol, port, name } of page.ports) ports.push({ protocol, port, ...(name && { name }) });
    from = page.next;
    waitMs = Math.ceil(deadline - performance.now());
  }
  return ports;
}

function pageOperation(from: number, number: number): Operation<PortPage> {
  return {
    target: TARGET,
    isConnection: false,
    begin: () => ({
      body: { type: 'listPorts', value: { from } },
      finish(answer) {
        if (answer.type !== 'ports') throw new ProtocolViolation('an answer that does not fit its request');
        const { next } = answer.value;
        if (next !== undefined && (next <= from || number >= Limits.portPages)) {
          throw new ProtocolViolation('a list of ports that does not end');
        }
        return answer.value;
      },
    }),
  };
}
