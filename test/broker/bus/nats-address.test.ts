import { expect, it } from 'vitest';
import { parseNatsAddress } from '../../../src/broker/bus/nats-address.js';

it.each([
  ['nats://bus', { servers: [{ host: 'bus', port: 4222 }] }],
  ['tls://a:p%2Fq,r@[::1]:5/', { servers: [{ host: '::1', port: 5 }], tls: true, login: { user: 'a', pass: 'p/q,r' } }],
  [
    'nats://t@one:1, nats://two:2',
    {
      servers: [
        { host: 'one', port: 1 },
        { host: 'two', port: 2 },
      ],
      login: { token: 't' },
    },
  ],
  ['nats://bus:1?creds=/a+b%20c', { servers: [{ host: 'bus', port: 1 }], files: { creds: '/a+b c' } }],
  [
    'nats://bus:1?tlscert=c&tlskey=k',
    { servers: [{ host: 'bus', port: 1 }], tls: true, files: { tlscert: 'c', tlskey: 'k' } },
  ],
])('reads %s', (text, address) => {
  expect(parseNatsAddress(text)).toEqual({ tls: false, login: {}, files: {}, ...address });
});

it.each([
  '',
  'user:secret@bus:4222',
  'http://user:secret@bus',
  'nats://user:secret/x@bus',
  'nats://user:secret%@bus',
  'nats://user:1?secret@bus',
  'nats://user:secret@bus?creds=',
  'nats://user:secret@bus?tlscert=c',
  'nats://user:secret@one?creds=a,nats://two?creds=b',
  'nats://user:secret@one,two',
  'nats://user:secret@one,tls://two',
  'nats://user:secret@one,nats://user:other@two',
])('refuses %j without repeating the password', (text) => {
  expect(() => parseNatsAddress(text)).toThrow(TypeError);
  expect(() => parseNatsAddress(text)).toThrow(/^(?!.*secret).*nats/);
});
