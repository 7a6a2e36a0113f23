import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { PeerConnection } from 'node-datachannel';
import { describe, expect, it, onTestFinished } from 'vitest';
import { bindSecondStunPort, StunPort } from '../../../src/broker/wire/stun.js';
import { bindingRequest, readBindingAnswer } from '../../../src/protocol/stun.js';
import { freePort } from '../../support/port.js';
import { testBroker } from '../support.js';

const REQUEST = bindingRequest(Buffer.alloc(12, 7));

async function udpSocket(address, port = 0) {
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4').bind(port, address);
  onTestFinished(() => void socket.close());
  await once(socket, 'listening');
  return socket;
}

describe('the broker’s UDP port', () => {
  it.each(['127.0.0.1', '::1'])('answers on %s, also after garbage', async (host) => {
    const broker = await testBroker({ host, tls: false });
    const socket = await udpSocket(host);
    for (const datagram of [Buffer.alloc(0), Buffer.from('GET /'), REQUEST]) socket.send(datagram, broker.port, host);
    const [answer] = await once(socket, 'message');
    expect(readBindingAnswer(answer, REQUEST)).toEqual({ address: host, port: socket.address().port });
  });

  it('tells an IPv4 sender its plain address on a dual-stack socket', async () => {
    const server = await StunPort.bind({ address: '::ffff:127.0.0.1', family: 'IPv6' }, 0);
    onTestFinished(() => server.close());
    server.serve(() => {});
    const socket = await udpSocket('127.0.0.1');
    socket.send(REQUEST, server.port, '127.0.0.1');
    const [answer] = await once(socket, 'message');
    expect(readBindingAnswer(answer, REQUEST).address).toBe('127.0.0.1');
  });

  it('has a second one, 10,000 higher unless that is taken', async () => {
    const taken = await udpSocket('127.0.0.1', await freePort());
    const bound = taken.address();
    const other = await bindSecondStunPort(bound, bound.port - 10_000);
    expect(other.port).not.toBe(bound.port);
    await other.close();
    // The same number is free on another address.
    const usual = await bindSecondStunPort({ address: '::1', family: 'IPv6' }, bound.port - 10_000);
    expect(usual.port).toBe(bound.port);
    await usual.close();
  });

  it('gives libjuice a server-reflexive candidate', async () => {
    const broker = await testBroker({ tls: false });
    // A NAT in miniature: libjuice discards a reflexive address that equals its own.
    const nat = await udpSocket('127.0.0.1');
    let inside;
    nat.on('message', (datagram, { port }) => {
      if (port !== broker.port) inside = port;
      nat.send(datagram, port === broker.port ? inside : broker.port, '127.0.0.1');
    });
    const { port } = nat.address();
    const peer = new PeerConnection('probe', { iceServers: [`stun:127.0.0.1:${port}`], bindAddress: '127.0.0.1' });
    const candidates = [];
    peer.onStateChange(() => {});
    peer.onLocalCandidate((candidate) => candidates.push(candidate));
    const channel = peer.createDataChannel('probe');
    channel.onClosed(() => {});
    onTestFinished(() => {
      channel.close();
      peer.close();
    });
    await expect.poll(() => candidates.join('\n')).toContain(`127.0.0.1 ${port} typ srflx`);
  });
});
