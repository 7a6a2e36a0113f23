// Valid messages whose numbers sit at the ends of the ranges that they are later written in, each followed through to
// a live stream, flow, call or event. Random scripts seldom get that far with such a number.
import { describe, expect, it } from 'vitest';
import { RemoteProcedure } from '../../src/index.js';
import { FrameType } from '../../src/transport/link/frames.js';
import { eventStructure, listen } from '../support/events.js';
import { watchCrashes } from '../support/fuzz.js';
import { RawPeer } from '../support/raw-peer.js';
import { messageFrame, RogueLink, requestFrame, signalFrame } from '../support/rogue-link.js';
import { closed, startSite } from '../support/site.js';
import { PORT, startRogueSite } from './rogue-site.js';
import { answer, call } from './rogue-steps.js';

const FRAME_MAX = 2 ** 48 - 1;
const IN_FRAMES = [1, 2 ** 16, 2 ** 31 - 1, 2 ** 31, 2 ** 32, FRAME_MAX];
const BEYOND_FRAMES = [2 ** 48, Number.MAX_SAFE_INTEGER];
const COUNTS = [...IN_FRAMES, ...BEYOND_FRAMES];
const BYTE = Buffer.from('x');
const EMPTY = Buffer.of(0x30, 0);

function sixBytes(number) {
  const bytes = Buffer.alloc(6);
  bytes.writeUIntBE(Math.min(number, FRAME_MAX), 0, 6);
  return bytes;
}

const arrival = (link, type, id) =>
  link.peer.until(() => link.frames.some((frame) => frame.type === type && frame.value === id), `frame ${type}`);

/** For each kind of request: makes it, and uses what it opens until the service has written the id back. */
const USES = {
  async stream(link, id, count) {
    await link.send('reliable', requestFrame(id, 'tcpConnect', { virtualPort: PORT.echo, window: count }));
    await link.send(
      'reliable',
      [FrameType.credit, id, sixBytes(count)],
      [FrameType.data, id, BYTE],
      [FrameType.end, id],
    );
    await arrival(link, FrameType.data, id);
    await arrival(link, FrameType.end, id);
  },
  async flow(link, id, count) {
    await link.send('reliable', requestFrame(id, 'udpConnect', { virtualPort: PORT.echo }));
    await link.send('loose', [FrameType.datagram, id, BYTE]);
    await arrival(link, FrameType.datagram, id);
    await link.send('reliable', messageFrame('closeFlow', { id, sent: count, revoked: false }));
  },
  async call(link, id, count) {
    await link.send('reliable', call(id, 'echo'), messageFrame('cancel', count));
    expect((await link.message(0)).value).toMatchObject({ id, body: { type: 'result' } });
  },
};

describe('a service', () => {
  it.each(Object.keys(USES))('serves a %s under every id that fits a frame, and with every count', async (kind) => {
    const crashes = watchCrashes();
    const site = await startRogueSite();
    for (const [index, count] of COUNTS.entries()) {
      const link = await site.dial();
      // The acknowledgement's stamp and the echo's value feed the estimates of the path.
      await link.send('loose', [FrameType.ack, 0, sixBytes(count)], [FrameType.echo, Math.min(count, FRAME_MAX)]);
      await USES[kind](link, IN_FRAMES[index] ?? FRAME_MAX, count);
      await link.sync();
      expect([link.closedFor, crashes]).toEqual([undefined, []]);
    }
    await site.expectOthersServed();
  });

  it('ends the link of a client whose request id fits no frame, and no other', async () => {
    const crashes = watchCrashes();
    const site = await startRogueSite();
    for (const id of BEYOND_FRAMES) {
      for (const type of ['tcpConnect', 'udpConnect']) {
        const link = await site.dial();
        await link.send('reliable', requestFrame(id, type, { virtualPort: PORT.greeter, window: 1000 }));
        await link.sync();
        expect([link.closedFor, crashes]).toEqual(['Violation', []]);
      }
    }
    await site.expectOthersServed();
  });
});

it('a client uses a stream, a flow and a call with every count that a service may answer', async () => {
  const crashes = watchCrashes();
  const { client, rogue, rogueService } = await startRogueSite();
  for (const count of COUNTS) {
    const answered = RogueLink.answer(rogueService);
    const [connecting, opening] = [client.tcpConnect(rogue, 1), client.udpConnect(rogue, 1)];
    const calling = client.call(rogue, new RemoteProcedure('echo')).catch((error) => error);
    const link = await answered;
    await link.message(2);
    const id = Object.fromEntries(link.messages.map(({ value }) => [value.body.type, value.id]));
    await link.send(
      'reliable',
      answer(id.tcpConnect, 'accepted', { window: count }),
      answer(id.udpConnect, 'accepted', { window: count }),
      answer(id.call, 'failed', { errorCode: -count, errorData: EMPTY }),
      [FrameType.credit, id.tcpConnect, sixBytes(count)],
    );
    const [socket, datagrams] = [await connecting, await opening];
    socket.write(BYTE);
    datagrams.send(BYTE);
    await arrival(link, FrameType.data, id.tcpConnect);
    await arrival(link, FrameType.datagram, id.udpConnect);
    await link.send('reliable', messageFrame('closeFlow', { id: id.udpConnect, sent: count, revoked: false }));
    await link.sync();
    expect([(await calling).errorCode, link.closedFor, crashes]).toEqual([-count, undefined, []]);
    await Promise.all([closed(socket), link.send('loose', signalFrame('close', 'Lost'))]);
  }
});

it('a subscriber gets events with every serial and age that a service may give', async () => {
  const crashes = watchCrashes();
  const site = await startSite({ broker: { tls: false } });
  const service = await RawPeer.join(await site.serviceUri(), { structure: eventStructure() });
  const client = await site.client();
  client.on('connectivityChanged', ({ error }) => error && crashes.push(error));
  const { events } = await listen(client, 'state');
  for (const [index, count] of COUNTS.entries()) {
    const data = Buffer.of(0x30, 3, 2, 1, index);
    const toNobody = { serial: count - 1, name: 'reply', clientId: count, waitedMs: count, data };
    const toAll = { serial: count, name: 'state', clientId: 0, waitedMs: count, data };
    service.send('raiseEvents', { run: Buffer.alloc(16), events: [toNobody, toAll] });
    expect(await service.next('eventsCommitted')).toMatchObject({ serial: count });
    await expect.poll(() => events.at(-1)?.number).toBe(index);
    expect(events.at(-1)).toSatisfy(({ age, createdDate }) => age >= 0 && Number.isFinite(createdDate.getTime()));
  }
  expect(crashes).toEqual([]);
});
