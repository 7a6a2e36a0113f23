// Release 1 knows no concurrent login. Its devices must serve and revoke them all the same.
import { expect, it, onTestFinished } from 'vitest';
import { ClientEndpoint } from '../../../src/index.js';
import { closed, echo, next, online, PATHS, startSite } from '../../support/site.js';
import { startWire } from '../../support/wire.js';
import { importRelease1 } from './build.js';

const old = await importRelease1();

function kept(closable) {
  onTestFinished(() => closable.close());
  return closable;
}

it.each(['proxy', 'tcp'])(
  "an old device serves several on the %s path, and ends just their account's",
  async (path) => {
    const site = await startSite();
    const structure = old.ServiceEndpoint.createStructure('Test', 'softnet');
    const uri = await site.serviceUri();
    const service = await online(kept(old.ServiceEndpoint.create({ uri, structure, httpProxy: false })));
    const far = [];
    service.tcpListen(7, (context, socket) => far.push(echo(context, socket)));
    const wire = await startWire(site.broker.port);
    const accounts = [await site.admin.addClient('site'), await site.admin.addClient('site')];
    const open = async (uri) =>
      (await online(site.createClient(uri, { ...PATHS[path], concurrent: true }))).tcpConnect(7);
    const sockets = [
      await open(wire.uri(accounts[0].uri)),
      await open(wire.uri(accounts[0].uri)),
      await open(accounts[1].uri),
    ];
    const answer = async (socket) => socket.write('here') && String(await next(socket, 'data'));
    // Has the device check its links, which must all pass.
    await site.admin.updateUser('site', 'Owner', { roles: ['new'] });
    await expect.poll(() => service.findUser('Owner').getRoles()).toEqual(['new']);
    expect(await Promise.all(sockets.map(answer))).toEqual(['here', 'here', 'here']);

    const ended = Promise.all(far.slice(0, 2).map(closed));
    wire.freeze();
    await site.admin.resetPassword('site', { client: accounts[0].id });
    expect(await ended).toMatchObject(Array(2).fill({ message: expect.stringMatching(/revoked/) }));
    expect(await answer(sockets[2])).toBe('here');
  },
);

it('the old broker takes one for an ordinary login', async () => {
  const { admin } = kept(await old.startBroker({ host: '127.0.0.1', port: 0 }));
  await admin.addSite('site');
  const structure = old.ServiceEndpoint.createStructure('Test', 'softnet');
  const service = old.ServiceEndpoint.create({
    uri: (await admin.addService('site', 'pump')).uri,
    structure,
    httpProxy: false,
  });
  await online(kept(service));
  const { uri } = await admin.addClient('site');
  const start = () => online(kept(ClientEndpoint.create({ uri, concurrent: true, httpProxy: false })));
  const displaced = next(await start(), 'connectivityChanged');
  const second = await start();
  expect(await displaced).toMatchObject({ status: 'Down', error: { code: 'DuplicateLogin' } });
  expect(await second.ping()).toHaveProperty('rttMs');
});
