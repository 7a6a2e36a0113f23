// Negotiates direct paths, and at the moment that its arguments name prints "closed" and closes everything.
// It runs the built package, in a process of its own, which must then exit by itself.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { checkLogger } from '../../../dist/protocol/logger.js';
import { loadIceTransport } from '../../../dist/transport/paths/ice/ice-transport.js';
import { createTcpTransport } from '../../../dist/transport/paths/tcp/tcp-transport.js';

const [kind, moment, role] = process.argv.slice(2);
const settings = { loopbackOnly: true, iceServers: [], logger: checkLogger(undefined) };
const transport = kind === 'tcp' ? createTcpTransport(settings) : await loadIceTransport(settings);
const RECORD = [Buffer.alloc(65_536)];

/** `up` resolves once there is a path, with a function that gives it much to send. */
function begin(role, signal) {
  const paths = [];
  let attempt;
  const up = new Promise((resolve, reject) => {
    const established = (path) => {
      paths.push(path);
      path.start({ record() {}, progress() {}, closed() {} });
      resolve(() => {
        for (let count = 0; count < 200; count++) path.send(RECORD, false);
      });
    };
    attempt = transport.begin({ role, number: 1, signal, established, failed: (why) => reject(new Error(why)) });
  });
  const close = () => {
    for (const each of [attempt, ...paths]) each.close();
  };
  return { up, close, closeAttempt: () => attempt.close(), receive: (step) => attempt.receive(step) };
}

function pair() {
  const client = begin('client', (step) => setImmediate(() => service.receive(step)));
  const service = begin('service', (step) => setImmediate(() => client.receive(step)));
  return [client, service];
}

if (!isMainThread) {
  parentPort.postMessage(transport === undefined);
} else if (moment === 'worker') {
  const [refused] = await once(new Worker(new URL(import.meta.url)), 'message');
  if (refused) console.log('closed');
} else if (moment === 'negotiating') {
  for (const ms of [undefined, 0, 1, 2, 3, 5, 8, 20, 50, 53, 56, 60]) {
    const sides = pair();
    for (const side of sides) side.up.catch(() => {});
    if (ms !== undefined) await sleep(ms);
    for (const side of sides) side.close();
  }
  console.log('closed');
} else if (moment === 'apart') {
  // One end, whose steps the parent carries.
  const side = begin(role, (step) => process.send(step));
  process.on('message', (step) => step !== 'close' && side.receive(step));
  const flood = await side.up;
  process.send('up');
  while ((await once(process, 'message'))[0] !== 'close');
  process.disconnect();
  flood();
  console.log('closed');
  side.close();
} else {
  const sides = pair();
  for (const flood of await Promise.all(sides.map(({ up }) => up))) flood();
  console.log('closed');
  sides[0].close();
  // A path that the peer ends must let go of the process without its owner's help.
  if (moment === 'one end') sides[1].closeAttempt();
  else sides[1].close();
}
