import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { ClientURI } from '../../../../src/index.js';
import { BrokerConnection } from '../../../../src/transport/uplink/connection.js';
import { dial } from '../../../../src/transport/uplink/dial.js';
import { loginFor } from '../../../support/raw-peer.js';
import { startSite } from '../../../support/site.js';
import { pathSuite } from '../path-suite.js';

/** Resolves with a connection to the broker once its account is online. */
function logIn(uri, broker, onOffer = undefined): Promise<BrokerConnection> {
  return new Promise((resolve, reject) => {
    dial({ broker, ca: undefined, httpProxy: false }, new AbortController().signal, (dialled) => {
      const connection = new BrokerConnection(dialled, loginFor(uri), {
        welcomed() {},
        message({ type, value }) {
          if (type === 'offerRoute') onOffer(connection.acceptRoute(value.route, () => {}));
          else if (value?.status === 'Online') resolve(connection);
        },
        ended: reject,
      });
      onTestFinished(() => connection.close());
    }).catch(reject);
  });
}

async function connect(take) {
  const site = await startSite();
  const clientUri = await site.clientUri();
  const { broker } = new ClientURI(clientUri);
  await logIn(await site.serviceUri(), broker, take);
  const client = await logIn(clientUri, broker);
  take(client.openRoute({ serviceId: 0, linkId: randomBytes(16), resume: false }, () => {}));
}

pathSuite('proxy', connect);

test('an end that shows its address is known to the other, and not the other way round', async () => {
  const ends = [];
  await connect((path) => ends.push(path));
  const [client] = ends;
  client.showAddress();
  await expect.poll(() => ends[1]?.peerAddress).toBe('127.0.0.1');
  expect(client.peerAddress).toBeUndefined();
});
