import { once } from 'node:events';
import { expect } from 'vitest';
import { RemoteProcedure } from '../../src/index.js';
import { joinRogue, RogueLink } from '../support/rogue-link.js';
import { echo, echoDatagrams, PATHS, plainStructure, startSite } from '../support/site.js';

export const PORT = { echo: 1, stalled: 2, backlog: 3, greeter: 4 };

/** A real service and a real client with a stream between them, and a rogue of each kind on their site. */
export async function startRogueSite() {
  const site = await startSite({ multiService: true, broker: { tls: false } });
  const service = await site.service({ directPaths: ['tcp'] });
  const stalled = [];
  const calls = { count: 0 };
  service.tcpListen(PORT.echo, echo);
  service.tcpListen(PORT.stalled, (_, socket) => stalled.push(socket));
  service.tcpListen(PORT.backlog);
  service.tcpListen(PORT.greeter, (_, socket) => socket.write('hello'));
  service.udpListen(PORT.greeter, (_, socket) => socket.send('hello'));
  service.udpListen(PORT.echo, echoDatagrams);
  service.udpListen(PORT.backlog);
  service.registerProcedure('echo', () => void calls.count++);
  service.registerProcedure('large', (_, __, result) => void result.OctetString(Buffer.alloc(60_000)));
  const rogueService = await joinRogue(await site.serviceUri('rogue'), { structure: plainStructure() });
  const rogueClient = await joinRogue(await site.clientUri());
  const client = await site.client(PATHS.proxy);
  const [device, rogue] = ['device', 'rogue'].map((name) => client.findService(name));
  const socket = await client.tcpConnect(device, PORT.echo);
  const target = { id: device.getId(), key: Buffer.from(service.getPublicKey(), 'base64url') };
  return {
    client,
    rogue,
    rogueClient,
    rogueService,
    target,
    stalled,
    calls,
    dial: (features = 0) => RogueLink.dial(rogueClient, target, features),
    dialAsAnother: async () => RogueLink.dial(await joinRogue(await site.clientUri()), target),
    /** Checks that the honest pair still has its stream, and can make a new request. */
    async expectOthersServed() {
      socket.write('?');
      expect(String(await once(socket, 'data'))).toBe('?');
      await client.call(device, new RemoteProcedure('large'));
    },
  };
}
