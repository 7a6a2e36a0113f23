import { startBroker } from '../../src/broker/index.js';
import { boundPorts, startReady } from './cli.js';
import { atEnd } from './lifetime.js';
import { freePort } from './port.js';

/** A broker in this process, with the site 'site', its service 'device' and a client; none is connected. */
export async function startSite({ multiService = false } = {}) {
  const broker = await startBroker({ port: await freePort() });
  atEnd(() => broker.close());
  const { admin } = broker;
  await admin.addSite('site', { multiService });
  const { uri: serviceUri } = await admin.addService('site', 'device');
  const { uri: clientUri, id: clientId } = await admin.addClient('site');
  return { broker, admin, serviceUri, clientUri, clientId };
}

/** Such a site with `expose` and `forward` running, and the local ports that `forward` bound. */
export async function startTunnel(exposeFlags: string[], forwardFlags: string[]) {
  const site = await startSite();
  const expose = await startReady(['expose', site.serviceUri, ...exposeFlags]);
  const forward = await startReady(['forward', site.clientUri, ...forwardFlags]);
  return { ...site, expose, forward, ports: boundPorts(forward) };
}
