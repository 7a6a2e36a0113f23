// No flag picks between the direct paths, so here each command meets an endpoint that allows only one.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { boundPorts, startReady } from '../../support/cli.js';
import { sha256 } from '../../support/hash.js';
import { ask, exchange, readAll, tcpServer, udpEcho, udpSocket } from '../../support/local-sockets.js';
import { echoDatagrams, PATHS, startSite } from '../../support/site.js';

const SIZES = [65_507, 0, 1, 1473, 9000];
const replyAtEnd = async (socket) => socket.end((await readAll(socket)).bytes);

/** Each of 500 sources is answered with its own number. They ask in bursts that fit the smallest socket buffer. */
async function expectOwnReplies(open, askThrough) {
  for (let start = 0; start < 500; start += 100) {
    const texts = Array.from({ length: 100 }, (_, index) => `${start + index}`);
    const replies = await Promise.all(texts.map(async (text) => askThrough(await open(), text)));
    expect(replies.map(String)).toEqual(texts);
  }
}

async function expectWholeDatagrams(socket, askThrough) {
  for (const datagram of SIZES.map((size) => randomBytes(size))) {
    expect(sha256(await askThrough(socket, datagram))).toBe(sha256(datagram));
  }
}

describe.each(['ice', 'tcp'])('on the %s path', (path) => {
  const request = randomBytes(2 ** 20);

  test('forward carries a reply after a half-close, datagrams of any size, and 500 flows', async () => {
    const site = await startSite();
    const service = await site.service(PATHS[path]);
    const paths = [];
    service.tcpListen(1, (_, socket) => {
      paths.push(socket.getStats().path);
      return replyAtEnd(socket);
    });
    service.udpListen(1, echoDatagrams);
    const flags = ['--tcp', '0=1', '--udp', '0=1', '--path', 'p2p'];
    const [tcp, udp] = boundPorts(await startReady(['forward', await site.clientUri(), ...flags]));
    const { bytes, outcome } = await exchange(tcp, request);
    expect([sha256(bytes), outcome, paths]).toEqual([sha256(request), 'end', [path]]);
    const askThrough = (socket, datagram) => ask(socket, udp, datagram);
    await expectWholeDatagrams(await udpSocket(), askThrough);
    await expectOwnReplies(udpSocket, askThrough);
  });

  test('expose does the same', async () => {
    const site = await startSite();
    const flags = ['--tcp', `1=${await tcpServer(replyAtEnd)}`, '--udp', `1=${await udpEcho()}`];
    await startReady(['expose', await site.serviceUri(), ...flags]);
    const client = await site.client(PATHS[path]);
    const socket = await client.tcpConnect(1);
    expect(socket.getStats().path).toBe(path);
    const { bytes, outcome } = await readAll(socket.end(request));
    expect([sha256(bytes), outcome]).toEqual([sha256(request), 'end']);
    const askThrough = async (flow, datagram) => {
      flow.send(datagram);
      return (await once(flow, 'message'))[0];
    };
    await expectWholeDatagrams(await client.udpConnect(1), askThrough);
    await expectOwnReplies(() => client.udpConnect(1), askThrough);
  });
});
