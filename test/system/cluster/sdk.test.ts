// The SDK's own tests, with every client on one node and every service on another.
import { afterAll, beforeAll, describe } from 'vitest';
import { startBroker } from '../../../src/broker/index.js';
import { freePort } from '../../support/port.js';
import { deployment, PATHS } from '../../support/site.js';
import { startNats } from './nats.js';
import { startPostgres } from './postgres.js';

let postgres;
let nats;
let usual;

// Direct paths pass no node. That they are set up across nodes shows in the tests of requests and of revocation.
deployment.paths = [['proxy', PATHS.proxy]];
deployment.serviceHost = '127.0.0.2';

beforeAll(async () => {
  [postgres, nats] = await Promise.all([startPostgres(), startNats()]);
  const cluster = { database: await postgres.createDatabase(), nats: nats.url, handOffSeconds: 0 };
  const startNodes = async (options) => {
    const clients = await startBroker({ ...options, ...cluster });
    const services = await startBroker({ ...options, ...cluster, host: deployment.serviceHost, port: clients.port });
    return { ...clients, close: () => Promise.all([clients.close(), services.close()]) };
  };
  usual = await startNodes({ port: await freePort() });
  // Tests share the database, and the nodes too unless they need options of their own.
  deployment.start = async (options) => {
    for (const { name } of (await usual.admin.listSites()).items) await usual.admin.removeSite(name);
    return Object.keys(options).length > 1 ? startNodes(options) : { ...usual, close: async () => {} };
  };
});

afterAll(async () => {
  await usual?.close();
  await Promise.all([postgres?.close(), nats?.close()]);
});

describe('streams', () => import('../../transport/sockets/tunnel-socket.test.js'));
describe('many streams', () => import('../load/connections.test.js'));
describe('datagrams', () => import('../../transport/sockets/datagram-socket.test.js'));
describe('requests', () => import('../../client/requests.test.js'));
describe('calls', () => import('../../client/calls.test.js'));
describe('the service group', () => import('../../client/service-group.test.js'));
describe('subscriptions', () => import('../../client/events/subscriptions.test.js'));
describe('access', () => import('../../service/access.test.js'));
describe('scopes', () => import('../../service/scope.test.js'));
describe('revocation', () => import('../../service/revocation.test.js'));
