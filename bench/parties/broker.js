import { startBroker } from 'softnet/broker';

let broker;

export async function start(options) {
  broker = await startBroker(options);
  return broker.port;
}

/** Makes a site, and gives the URIs of its services and of one client. */
export async function addSite(name, services = 1) {
  const { admin } = broker;
  await admin.addSite(name, { multiService: services > 1 });
  const serviceUris = [];
  for (let index = 0; index < services; index++)
    serviceUris.push((await admin.addService(name, `device-${index}`)).uri);
  return { serviceUris, clientUri: (await admin.addClient(name)).uri };
}

/** Adds users that each reach their share of the site by a tag of their own, and the services tagged 'shared'. */
export async function addScopedUsers(site, count) {
  const { admin } = broker;
  const { services } = await admin.getSite(site);
  for (let index = 0; index < services - 1; index++) await tag(site, `device-${index}`, [`group-${index % count}`]);
  await admin.addToken(site, { tags: ['shared'] });
  const uris = [];
  for (let index = 0; index < count; index++) {
    await admin.addUser(site, `user-${index}`, { scope: { tags: [`group-${index}`, 'shared'] } });
    uris.push((await admin.addClient(site, { user: `user-${index}` })).uri);
  }
  return uris;
}

export async function tag(site, hostname, tags) {
  await broker.admin.updateService(site, hostname, { tags });
}
