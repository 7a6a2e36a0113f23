import { expect, it } from 'vitest';
import { startBroker } from '../../../src/broker/index.js';
import { checkDatabaseUrl } from '../../../src/broker/store/postgres-url.js';

it.each([
  ['postgres://me:secret@db.test:5433/fleet?sslmode=verify-full', 'the database fleet at db.test:5433'],
  ['postgresql://me@[::1]/fleet?password=secret', 'the database fleet at [::1]'],
  ['postgres://me:secret@/fleet?host=/run/postgresql', 'the database fleet at /run/postgresql'],
])('%s is called %s', (url, label) => {
  expect(checkDatabaseUrl(url).label).toBe(label);
});

it.each([
  'mysql://me:secret@127.0.0.1/fleet',
  'host=127.0.0.1 password=secret',
  'postgres://me:secret@127.0.0.1:port/fleet',
  'postgres://localhost:1/secret@127.0.0.1/fleet',
  'postgres://localhost:1#secret@127.0.0.1/fleet',
  '',
  5432,
])('%j is refused without being quoted', async (database) => {
  const error = await startBroker({ port: 0, database }).catch((error) => error);
  expect(error).toBeInstanceOf(TypeError);
  expect(error.message).toMatch(/^database must have the form postgres:/);
  expect(error.message).not.toContain('secret');
});
