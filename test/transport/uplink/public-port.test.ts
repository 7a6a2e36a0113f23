import { expect, onTestFinished, test } from 'vitest';
import { ClientURI } from '../../../src/index.js';
import { BrokerConnection } from '../../../src/transport/uplink/connection.js';
import { dial } from '../../../src/transport/uplink/dial.js';
import { publicTcpPort } from '../../../src/transport/uplink/public-port.js';
import { freePort } from '../../support/port.js';
import { loginFor } from '../../support/raw-peer.js';
import { startSite } from '../../support/site.js';
import { startWire } from '../../support/wire.js';

const { signal } = new AbortController();

/** Logs in, and asks about a free port. */
async function ask(uri) {
  const settings = { broker: new ClientURI(uri).broker, ca: undefined, httpProxy: false };
  let connection;
  await dial(settings, signal, (dialled) => {
    connection = new BrokerConnection(dialled, loginFor(uri), { welcomed() {}, message() {}, ended() {} });
  });
  onTestFinished(() => connection.close());
  const localPort = await freePort();
  const seen = await publicTcpPort(settings, connection, { localAddress: undefined, localPort }, signal);
  return { changed: connection.portWasChanged, kept: seen === localPort };
}

test('a port is taken to be kept, unless something on the way to the broker changes ports', async () => {
  const site = await startSite();
  const uri = await site.clientUri();
  expect(await ask(uri)).toEqual({ changed: false, kept: true });
  const wire = await startWire(site.broker.port);
  expect(await ask(wire.uri(uri))).toEqual({ changed: true, kept: false });
});
