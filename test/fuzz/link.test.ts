import fc from 'fast-check';
import { expect, it } from 'vitest';
import { AsnException } from '../../src/codec/index.js';
import { RemoteProcedure, SoftnetException } from '../../src/index.js';
import { Feature } from '../../src/protocol/link-messages.js';
import { FrameType } from '../../src/transport/link/frames.js';
import { slowRuns, watchCrashes } from '../support/fuzz.js';
import { messageFrame, RogueLink, signalFrame } from '../support/rogue-link.js';
import { anyOf, linkMessages, requestBody, signals } from './messages.js';
import { startRogueSite } from './rogue-site.js';

const { ack, gap, probe, datagram, data, credit, end, reset } = FrameType;
const id = fc.integer({ min: 1, max: 4 });
const number = fc.oneof(fc.uint8Array({ minLength: 6, maxLength: 6 }), fc.constant(Buffer.alloc(6)));
const asMessage = ({ type, value }) => messageFrame(type, value);
const onStream = fc.tuple(fc.constantFrom(data, data, credit, end, reset), id, number);
const loose = fc.oneof(
  fc.tuple(fc.constant(datagram), id, fc.uint8Array()),
  fc.tuple(fc.constantFrom(ack, gap), fc.nat(1), number),
  fc.constant([probe, 0]),
  fc.tuple(fc.constant(FrameType.echo), fc.nat()),
  anyOf({ path: signals.path, silent: signals.silent, retryPaths: signals.retryPaths }).map(({ type, value }) =>
    signalFrame(type, value),
  ),
);

/** Records of a few frames each, most of them such as this end may send. */
function scripts(usual) {
  const reliable = fc.oneof(
    { weight: 6, arbitrary: usual },
    { weight: 6, arbitrary: onStream },
    anyOf(linkMessages).map(asMessage),
  );
  const record = (kind, frame) => fc.tuple(fc.constant(kind), fc.array(frame, { minLength: 1, maxLength: 3 }));
  return fc.array(fc.oneof(record('reliable', reliable), record('loose', loose)), { maxLength: 15, size: 'max' });
}

async function play(link, script) {
  let lastId = 0;
  const numbered = (frame) => (Array.isArray(frame) ? frame : messageFrame('request', { id: ++lastId, body: frame }));
  for (const [kind, frames] of script) {
    await link.send(kind, ...frames.map(numbered));
    await link.sync();
  }
  // This is how a link ends for an exception of its own.
  expect(link.closedFor).not.toBe('Lost');
  await link.send('loose', signalFrame('close', 'Lost'));
  await link.peer.until(() => link.isCut);
  link.peer.log.length = 0;
}

it('a service serves its other clients, whatever one of them seals', async () => {
  const crashes = watchCrashes();
  const site = await startRogueSite();
  const property = fc.asyncProperty(scripts(requestBody), async (script) => {
    await play(await site.dial(Feature.tcp), script);
    await site.expectOthersServed();
    expect(crashes.splice(0)).toEqual([]);
  });
  await fc.assert(property, slowRuns(25));
});

it('every request of a client ends in a result or a typed error, whatever the service seals', async () => {
  const crashes = watchCrashes();
  const site = await startRogueSite();
  const { client, rogue } = site;
  const property = fc.asyncProperty(
    scripts(anyOf({ response: linkMessages.response }).map(asMessage)),
    async (script) => {
      const answered = RogueLink.answer(site.rogueService);
      const outcomes = Promise.allSettled([
        client.tcpConnect(rogue, 1).then((socket) => socket.pipe(socket)),
        client.udpConnect(rogue, 1).then((socket) => socket.on('message', (bytes) => socket.send(bytes))),
        client.call(rogue, new RemoteProcedure('echo')),
      ]);
      const link = await answered;
      await link.message(2);
      await play(link, script);
      for (const { reason } of await outcomes) {
        if (reason && !(reason instanceof AsnException)) expect(reason).toBeInstanceOf(SoftnetException);
      }
      await site.expectOthersServed();
      expect(crashes.splice(0)).toEqual([]);
    },
  );
  await fc.assert(property, slowRuns(25));
});
