// Many clients in one process, which count the services that they gain and lose.
import { ClientEndpoint } from 'softnet';
import { tally } from './workloads.js';

const changes = tally();

export async function start(uris) {
  for (const uri of uris) {
    const client = ClientEndpoint.create({ uri });
    await client.connect();
    for (const event of ['serviceIncluded', 'serviceRemoved']) client.on(event, () => changes.add());
  }
}

/** Resolves once the clients have heard of that many changes in all. */
export const heard = changes.reached;
