import { QueueingEvent, ServiceEndpoint } from 'softnet';
import { echo, structure } from './contract.js';
import { greet, rateOf, serveStream } from './workloads.js';

export { progress } from './workloads.js';

const READING = Buffer.alloc(32);
let service;

export async function start(options) {
  service = ServiceEndpoint.create({ ...options, structure });
  service.tcpListen(1, (_, socket) => serveStream(socket));
  service.tcpListen(2, (_, socket) => greet(socket));
  service.udpListen(1, (_, socket) => socket.on('message', (data) => socket.send(data)));
  service.registerProcedure(echo, (input) => input);
  await service.connect();
}

/** Raises events, `width` at a time, and returns once the broker has committed them. */
export async function publish(count, width) {
  const raise = () => {
    const event = new QueueingEvent('reading');
    event.arguments.OctetString(READING);
    return service.raiseEvent(event);
  };
  await rateOf(raise, count, width);
  await service.flushEvents();
}
