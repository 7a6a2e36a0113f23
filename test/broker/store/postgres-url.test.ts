import fc from 'fast-check';
import { expect, it } from 'vitest';
import { startBroker } from '../../../src/broker/index.js';
import { checkDatabaseUrl } from '../../../src/broker/store/postgres-url.js';

it.each([
  ['postgres://me:secret@db.test:5433/fleet?sslmode=verify-full', 'the database fleet at db.test:5433'],
  ['postgresql://me@[::1]/fleet?password=secret', 'the database fleet at [::1]'],
  ['postgres://me:secret@/fleet?host=/run/postgresql', 'the database fleet at /run/postgresql'],
  ['postgres://me:secret@a:1,[::1],c/fleet', 'the database fleet at a:1, [::1], c'],
  ['postgres://me:secret@/fleet?host=a,b&port=1', 'the database fleet at a:1, b:1'],
  ['postgres://%2Frun%2Fpostgresql/fleet', 'the database fleet at /run/postgresql'],
])('%s is called %s', (url, label) => {
  expect(checkDatabaseUrl(url, {}).label).toBe(label);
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

it.each([
  ['', {}, 'prefer'],
  ['', { PGSSLMODE: 'require' }, 'require'],
  ['sslmode=disable', { PGSSLMODE: 'require' }, 'disable'],
  ['', { PGSSLROOTCERT: 'system' }, 'verify-full'],
  ['sslrootcert=ca.pem', {}, 'verify-full'],
  ['ssl=true', {}, 'verify-full'],
  ['sslmode=no-verify', {}, 'require'],
  ['sslmode=require&channel_binding=require', {}, 'verify-full'],
])('?%s with the variables %j means %s', (query, env, mode) => {
  expect(checkDatabaseUrl(`postgres://db/fleet?${query}`, env).sslMode).toBe(mode);
});

it.each([
  ['sslmode=required', /unknown sslmode/],
  ['sslmode=require&sslrootcert=system', /needs sslmode=verify-full/],
  ['host=a,b,c&port=1,2', /one port for each host/],
])('?%s is refused with its cause', (query, problem) => {
  expect(() => checkDatabaseUrl(`postgres://db/fleet?${query}`, {})).toThrow(problem);
});

it('reads back any user, password and name that were percent-encoded', () => {
  const text = fc.string({ unit: 'grapheme', minLength: 1 });
  const property = fc.property(text, text, text, (user, password, dbname) => {
    const [u, p, d] = [user, password, dbname].map(encodeURIComponent);
    const { parameters } = checkDatabaseUrl(`postgres://${u}:${p}@a:1,b:2/${d}`, {});
    expect(Object.fromEntries(parameters)).toEqual({ user, password, dbname, host: 'a,b', port: '1,2' });
  });
  fc.assert(property, { seed: 1 });
});
