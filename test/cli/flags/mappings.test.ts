import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatAddress } from '../../../src/cli/flags/addresses.js';
import { formatRanges, parseExposures, parseForwardings } from '../../../src/cli/flags/mappings.js';
import { UsageError } from '../../../src/cli/terminal/errors.js';

test.each([
  ['22', 22, 'localhost', 22],
  ['0=8080', 0, 'localhost', 8080],
  ['2147483647=NAS.local:80', 2 ** 31 - 1, 'nas.local', 80],
  ['53=[::1]:5353', 53, '::1', 5353],
])('expose reads %s', (text, virtualPort, host, port) => {
  expect(parseExposures({ tcp: [text] })).toEqual([{ protocol: 'tcp', virtualPort, address: { host, port } }]);
});

test.each([
  ['8080', 8080, '127.0.0.1', 8080],
  ['0=22', 22, '127.0.0.1', 0],
  ['0.0.0.0:2222=22', 22, '0.0.0.0', 2222],
  ['[::]:2222=22', 22, '::', 2222],
])('forward reads %s', (text, virtualPort, host, port) => {
  expect(parseForwardings({ udp: [text] })).toEqual([{ protocol: 'udp', virtualPort, address: { host, port } }]);
});

test.each(['', '=', '22=', '=22', 'ssh', '-1', '1e3', '70000', '1=2=3', '22=0', '22=::1:22', '22=[x]:22', '22=:22'])(
  "expose refuses '%s' and names it",
  (text) => expect(() => parseExposures({ tcp: [text] })).toThrow(`--tcp '${text}'`),
);

test("two ports joined by ':', as ssh and Docker have it, get a hint", () => {
  expect(() => parseForwardings({ tcp: ['2222:22'] })).toThrow('as in 2222=22');
  expect(() => parseExposures({ tcp: ['22:2222'] })).toThrow('as in 22=2222');
});

const lines = (mappings) =>
  formatRanges(mappings, ({ service }, virtual, real) => [real, service, virtual].filter(Boolean).join(' '));

test.each([
  ['50000-50010', ['localhost:50000-50010 50000-50010']],
  ['1–3=nas:81–83', ['nas:81-83 1-3']],
  ['7-7', ['localhost:7 7']],
  ['2375=unix:/run/a=b:1.sock', ['unix:/run/a=b:1.sock 2375']],
  ['1=unix:80', ['unix:80 1']],
])('expose reads %s', (text, expected) => expect(lines(parseExposures({ tcp: [text] }))).toEqual(expected));

test.each([
  ['2217=device-17:22', ['127.0.0.1:2217 device-17 22']],
  ['[::1]:81-82=Hall: a=b:1-2', ['[::1]:81-82 Hall: a=b 1-2']],
  ['0=7:1-2', ['127.0.0.1:0 7 1', '127.0.0.1:0 7 2']],
])('forward reads %s', (text, expected) => expect(lines(parseForwardings({ tcp: [text] }))).toEqual(expected));

test.each([
  [parseExposures, { tcp: ['9-7'] }, 'as in 7-9'],
  [parseExposures, { tcp: ['1-3=80'] }, 'as many ports'],
  [parseExposures, { tcp: ['1-2147483647=1'] }, '65535 ports at most'],
  [parseExposures, { tcp: ['1-9', '5'] }, "--tcp '5': virtual port 5 is given twice"],
  [parseExposures, { tcp: ['22,80'] }, 'each mapping by itself'],
  [parseExposures, { tcp: ['1=/run/app.sock'] }, '1=unix:/run/app.sock'],
  [parseExposures, { udp: ['1=unix:/run/app.sock'] }, 'TCP port only'],
  [parseForwardings, { tcp: ['2222:kitchen:22'] }, 'as in 2222=kitchen:22'],
  [parseForwardings, { tcp: ['2222=kitchen'] }, 'as in 2222=kitchen:22'],
])('mistake %# names the right form', (parse, flags, form) => expect(() => parse(flags)).toThrow(form));

test('a port may be claimed once for each protocol, and port 0 any number of times', () => {
  expect(() => parseExposures({ tcp: ['22', '22=23'] })).toThrow('given twice');
  expect(() => parseForwardings({ udp: ['53', 'localhost:53=54'] })).toThrow('given twice');
  expect(parseForwardings({ tcp: ['53', '0=1', '0=2'], udp: ['53'] })).toHaveLength(4);
});

test('any address reads back as it was written', () => {
  const addresses = fc.record({
    host: fc.oneof(fc.ipV4(), fc.ipV6(), fc.domain()),
    port: fc.integer({ min: 1, max: 65_535 }),
  });
  fc.assert(
    fc.property(addresses, (address) => {
      expect(parseExposures({ tcp: [`1=${formatAddress(address)}`] })[0].address).toEqual(address);
    }),
  );
});

test('any text is either a mapping with a valid port or wrong usage', () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'0169=:[].a -') }), (text) => {
      let port;
      try {
        port = parseForwardings({ tcp: [text] })[0].address.port;
      } catch (error) {
        expect(error).toBeInstanceOf(UsageError);
        return;
      }
      expect(Number.isInteger(port) && port >= 0 && port <= 65_535).toBe(true);
    }),
  );
});
