// The suites that run on each kind of path, on ice.
import { describe } from 'vitest';
import { deployment, PATHS } from '../../support/site.js';

deployment.paths = [['ice', PATHS.ice]];

describe('streams', () => import('../../transport/sockets/tunnel-socket.test.js'));
describe('many streams', () => import('./connections.test.js'));
describe('datagrams', () => import('../../transport/sockets/datagram-socket.test.js'));
describe('calls', () => import('../../client/calls.test.js'));
