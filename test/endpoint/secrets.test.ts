import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { connectAdmin } from '../../src/broker/index.js';
import { ClientEndpoint } from '../../src/index.js';
import { eventStructure, listen } from '../support/events.js';
import { temporaryFolder } from '../support/folder.js';
import { startHttpProxy } from '../support/servers.js';
import { connectPair, firstFailure, online, startSite } from '../support/site.js';

const EVERYTHING = { depth: null, showHidden: true, maxArrayLength: null, maxStringLength: null };
const secretIn = (uri: string) => /([\w-]+)@/.exec(uri)[1];

it('nothing that a program can print shows a password, a token or a secret key', async () => {
  const site = await startSite({ structure: eventStructure() });
  const proxy = await startHttpProxy(site.broker.port, { login: 'me:proxy-secret' });
  const options = {
    stateDir: temporaryFolder(),
    httpProxy: `http://me:proxy-secret@${proxy.host}`,
    iceServers: [`turn:me:turn-secret@${proxy.host}`],
    path: 'proxy',
  };
  const [serviceUri, clientUri] = [(await site.admin.addToken('site')).uri, await site.clientUri()];
  const service = await online(site.createService(serviceUri, options));
  const client = await online(site.createClient(clientUri, options));
  const contexts = [];
  service.tcpListen(1, (context) => void contexts.push(context));
  const admin = connectAdmin(site.broker.adminUri);
  const refused = site.createClient(clientUri, { httpProxy: `http://me:proxy-secret-2@${proxy.host}` });
  const printed = [
    service,
    client,
    client.getService(),
    client.getUser(),
    await connectPair({ service, client }, 'tcp'),
    await connectPair({ service, client }, 'udp'),
    await client.tcpConnect(1),
    await client.tcpConnect(2).catch((error) => error),
    service.udpListen(1),
    contexts,
    await listen(client, 'log'),
    await firstFailure(refused),
    await (async () => ClientEndpoint.create({ uri: clientUri.replace('@', '@[') }))().catch((error) => error),
    await (async () => connectAdmin(site.broker.adminUri.replace('@', '@[')))().catch((error) => error),
    await admin.getSite('none').catch((error) => error),
    admin,
    site.admin,
  ];
  const texts = [{ getters: true }, { customInspect: false }].map((how) => inspect(printed, { ...EVERYTHING, ...how }));
  // `adminUri` is a getter that exists to give the token.
  texts.push(JSON.stringify([service, client]), inspect(site.broker, EVERYTHING));
  const { secretKey } = JSON.parse(readFileSync(join(options.stateDir, 'key.json'), 'utf8'));
  const secrets = [
    'proxy-secret',
    btoa('me:proxy-secret'),
    'turn-secret',
    secretKey,
    Buffer.from(secretKey, 'base64url').toString('hex', 0, 8).replace(/..\B/g, '$& '),
    ...[serviceUri, clientUri, site.broker.adminUri].map(secretIn),
  ];
  expect(
    texts
      .join()
      .split('\n')
      .filter((line) => secrets.some((secret) => line.includes(secret))),
  ).toEqual([]);
  expect(inspect(client)).toBe(`ClientSEndpoint <Online, Connected, broker 127.0.0.1:${site.broker.port}>`);
});
