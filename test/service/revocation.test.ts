import { describe, expect, it } from 'vitest';
import { closed, next, online, PATHS, plainStructure, startSite } from '../support/site.js';
import { startWire } from '../support/wire.js';

const structure = () => plainStructure().setRoles(['Operator']).setStatelessGuestSupport();

/** A contractor with a stream and a flow open. Each end reaches the broker by a wire of its own. */
async function start(options, { guest = false, concurrent = false } = {}) {
  const site = await startSite({ structure: structure() });
  const { admin } = site;
  const wires = { service: await startWire(site.broker.port), client: await startWire(site.broker.port) };
  // Far longer than any test, so that only revocation can close the sockets.
  const patient = { ...options, resumeSeconds: 3600 };
  const service = await online(site.createService(wires.service.uri(await site.serviceUri()), patient));
  await admin.addUser('site', 'contractor', { roles: ['Operator'] });
  const { guestUri } = await admin.updateSite('site', { guestsAllowed: true });
  const { id, uri } = await admin.addClient('site', { user: 'contractor' });
  const client = await online(site.createClient(wires.client.uri(guest ? guestUri : uri), { ...patient, concurrent }));
  const sockets = [];
  const access = guest ? undefined : ['Operator'];
  service.tcpListen(1, { access }, (_, socket) => sockets.push(socket));
  service.udpListen(1, { access }, (_, socket) => sockets.push(socket));
  sockets.push(await client.tcpConnect(1), await client.udpConnect(1));
  const errors = Promise.all(sockets.map(closed)).then((all) => all.map((error) => error?.code));
  return { site, admin, wires, service, client, id, errors };
}

const andBack = (change) => async (admin, id) => {
  await change(admin, id, false);
  await change(admin, id, true);
};
const clientSwitch = (admin, id, enabled = false) => admin.updateClient('site', id, { enabled });
const serviceSwitch = (admin, _, enabled = false) => admin.updateService('site', 0, { enabled });

const REVOCATIONS = {
  'removing the client': (admin, id) => admin.removeClient('site', id),
  'disabling the client': clientSwitch,
  "resetting the client's password": (admin, id) => admin.resetPassword('site', { client: id }),
  'moving the client to another user': (admin, id) => admin.updateClient('site', id, { user: 'Owner' }),
  'removing the user': (admin) => admin.removeUser('site', 'contractor'),
  'disabling the user': (admin) => admin.updateUser('site', 'contractor', { enabled: false }),
  "emptying the user's scope": (admin) => admin.updateUser('site', 'contractor', { scope: {} }),
  'taking the role away': (admin) => admin.updateUser('site', 'contractor', { roles: [] }),
  'removing the service': (admin) => admin.removeService('site', 0),
  'disabling the service': serviceSwitch,
  "resetting the service's password": (admin) => admin.resetPassword('site', { service: 0 }),
  'disabling the site': (admin) => admin.updateSite('site', { enabled: false }),
  'removing the site': (admin) => admin.removeSite('site'),
};

const FAILED = Array(4).fill(expect.stringMatching(/^Connection(Lost|Reset)$/));

describe.each(Object.entries(REVOCATIONS))('%s', (_, revoke) => {
  it('closes what was open on the proxy', async () => {
    const { admin, id, errors, client } = await start(PATHS.proxy);
    await revoke(admin, id);
    expect(await errors).toEqual(FAILED);
    const refusal = await client.tcpConnect(1).catch((error) => error);
    expect(refusal.code).toMatch(/AccessDenied|Offline|AttemptFailed/);
  });

  it('closes what was open on a direct path, also for a client that the broker cannot reach', async () => {
    const { admin, id, errors, wires } = await start(PATHS.tcp);
    wires.client.freeze();
    await revoke(admin, id);
    expect(await errors).toEqual(FAILED);
  });
});

describe('a concurrent login on a direct path, which the broker cannot reach,', () => {
  it.each(Object.entries(REVOCATIONS).filter(([what]) => /client|user/.test(what)))(
    'is ended by %s',
    async (_, revoke) => {
      const { admin, id, errors, wires } = await start(PATHS.tcp, { concurrent: true });
      wires.client.freeze();
      await revoke(admin, id);
      expect(await errors).toEqual(FAILED);
    },
  );
});

describe('a service that was cut off from the broker', () => {
  it.each(
    Object.entries({
      ...REVOCATIONS,
      'disabling and enabling the client': andBack(clientSwitch),
      'disabling and enabling the service': andBack(serviceSwitch),
    }),
  )('catches up with %s when it returns', async (_, revoke) => {
    const { admin, id, errors, wires, client } = await start(PATHS.tcp);
    for (const wire of Object.values(wires)) wire.freeze();
    await revoke(admin, id);
    await client.ping();
    wires.service.cut();
    expect(await errors).toEqual(FAILED);
  });
});

describe('revocation', () => {
  it('closes what guests had open when the owner shuts them out, on the ice path too', async () => {
    const { admin, errors, wires } = await start(PATHS.ice, { guest: true });
    wires.client.freeze();
    await admin.updateSite('site', { guestsAllowed: false });
    expect(await errors).toEqual(FAILED);
  });

  it('of a role leaves other ports open, and empties the backlog', async () => {
    const { admin, service, client, errors } = await start({});
    service.tcpListen(2, (_, socket) => socket.pipe(socket));
    service.tcpListen(3, { access: ['Operator'], backlog: 1 });
    const [open, waiting] = [await client.tcpConnect(2), closed(await client.tcpConnect(3))];
    await admin.updateUser('site', 'contractor', { roles: [] });
    expect([await errors, (await waiting).message]).toEqual([
      Array(4).fill('ConnectionReset'),
      expect.stringMatching(/revoked/),
    ]);
    open.write('still here');
    expect(String(await next(open, 'data'))).toBe('still here');
    await admin.updateUser('site', 'contractor', { roles: ['Operator'] });
    await expect.poll(() => service.findUser('contractor').isInRole('Operator')).toBe(true);
    await client.tcpConnect(3);
  });
});
