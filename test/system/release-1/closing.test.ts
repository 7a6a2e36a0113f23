import { expect, it, onTestFinished } from 'vitest';
import { CLOSINGS, closeOverLink, VARIANTS } from '../../support/closing.js';
import { online, PATHS, startSite } from '../../support/site.js';
import { importRelease1 } from './build.js';

it.each(['service', 'client'])('every way of closing works with a %s of release 1', async (old) => {
  const { ClientSEndpoint, ServiceEndpoint } = await importRelease1();
  const site = await startSite();
  const structure = ServiceEndpoint.createStructure('Test', 'softnet');
  const service =
    old === 'service'
      ? await online(ServiceEndpoint.create({ uri: await site.serviceUri(), structure, ...PATHS.proxy }))
      : await site.service(PATHS.proxy);
  const client =
    old === 'client'
      ? await online(ClientSEndpoint.create({ uri: await site.clientUri(), ...PATHS.proxy }))
      : await site.client(PATHS.proxy);
  const pair = { service, client };
  onTestFinished(() => pair[old].close());
  for (const [name, closing] of Object.entries(CLOSINGS)) {
    const variants = VARIANTS.filter(({ actor }) => actor !== old || !closing.mended);
    const seen = await Promise.all(variants.map((variant) => closeOverLink(pair, closing, variant)));
    expect.soft(seen, name).toEqual(variants.map(() => closing.seen));
  }
});
