import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { Timing } from '../../../src/transport/timing.js';
import { proxyFromEnvironment } from '../../../src/transport/uplink/http-proxy.js';
import { certificateFor } from '../../support/certificate.js';
import { checkedStream } from '../../support/checked-stream.js';
import { temporaryFolder } from '../../support/folder.js';
import { freePort } from '../../support/port.js';
import { startProcess } from '../../support/process.js';
import { serve, startHttpProxy } from '../../support/servers.js';
import { echo, firstFailure, online, startSite } from '../../support/site.js';

beforeEach(() => {
  for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, undefined);
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

describe('the environment', () => {
  const broker = { host: 'broker.example.com', port: 443, tls: true };

  it.each([
    [{}, true, undefined],
    [{ HTTPS_PROXY: 'a:3128' }, true, 'http://a:3128/'],
    [{ HTTPS_PROXY: 'http://a', https_proxy: 'https://b' }, true, 'https://b/'],
    [{ HTTP_PROXY: 'http://a' }, true, undefined],
    [{ HTTP_PROXY: 'http://a' }, false, 'http://a/'],
    [{ HTTP_PROXY: 'http://a', HTTPS_PROXY: 'http://b' }, false, 'http://b/'],
    [{ ALL_PROXY: 'http://a', HTTPS_PROXY: '' }, true, 'http://a/'],
  ])('%j with tls %s names %s', (env, tls, url) => {
    expect(proxyFromEnvironment({ ...broker, tls }, env)?.href).toBe(url);
  });

  it.each([
    [
      'broker.example.com',
      ['*', 'a, *', 'Example.COM', '.example.com', '*.example.com', 'a b,broker.example.com:443'],
      ['ample.com', 'example.com:80', 'broker', '.', ','],
    ],
    [
      '10.1.2.3',
      ['10.1.2.3', '10.1.2.3:443', '10.0.0.0/8'],
      ['2.3', '10.1.2.30', '10.2.0.0/16', '10.0.0.0/', '10.0.0.0/99', '::/0'],
    ],
    ['fd00::1', ['fd00::1', '[fd00:0::1]', '[fd00::1]:443', 'fc00::/7'], ['[fd00::1]:80', 'fd00::2', '0.0.0.0/0']],
  ])('exempts %s by the right entries of NO_PROXY', (host, hits, misses) => {
    const exempts = (NO_PROXY) => !proxyFromEnvironment({ ...broker, host }, { HTTPS_PROXY: 'a', NO_PROXY });
    expect([...hits, ...misses].filter(exempts)).toEqual(hits);
  });

  it('may hold anything in NO_PROXY', () => {
    const entry = fc.array(fc.constantFrom('10.0.0.0', '::', '1', '129', '/', ':', '[', ']', '%', '*', '.', ',', 'a'));
    fc.assert(
      fc.property(entry, fc.constantFrom('a', '10.0.0.1', '::1'), (parts, host) => {
        const proxy = proxyFromEnvironment({ ...broker, host }, { HTTPS_PROXY: 'p', NO_PROXY: parts.join('') });
        expect([undefined, 'p']).toContain(proxy?.host);
      }),
    );
  });

  it.each([
    ['HTTPS_PROXY', 'NO_PROXY'],
    ['https_proxy', 'no_proxy'],
  ])('leads endpoints by %s and %s, unless httpProxy is given', async (use, avoid) => {
    const site = await startSite();
    const proxy = await startHttpProxy(site.broker.port);
    vi.stubEnv(use, proxy.host);
    await site.client();
    await site.client({ httpProxy: false });
    expect(proxy.asked).toEqual([`127.0.0.1:${site.broker.port}`]);
    vi.stubEnv(avoid, 'localhost,127.0.0.1');
    await site.client();
    expect(proxy.asked).toHaveLength(1);
    await site.client({ httpProxy: proxy.url });
    expect(proxy.asked).toHaveLength(2);
  });
});

describe('an HTTP proxy', () => {
  it.each([undefined, false])('carries a stream, with its login, to a broker with tls: %s', async (tls) => {
    const site = await startSite({ broker: { tls } });
    const proxy = await startHttpProxy(site.broker.port, { login: 'me@corp:p:ä/100%' });
    const options = { path: 'proxy', httpProxy: `http://me%40corp:p%3A%C3%A4%2F100%@${proxy.host}` };
    (await site.service(options)).tcpListen(1, echo);
    await checkedStream(await (await site.client(options)).tcpConnect(1)).finish();
    expect(proxy.asked).toHaveLength(2);
  });

  it("is left to resolve the broker's name, and may itself be reached over TLS", async () => {
    const [own, tls] = await Promise.all(['broker.invalid', '127.0.0.1'].map(certificateFor));
    const site = await startSite({ broker: { tls: own, publicUrl: 'wss://broker.invalid' } });
    const proxy = await startHttpProxy(site.broker.port, { tls });
    const uri = await site.clientUri();
    const distrustful = site.createClient(uri, { httpProxy: proxy.url, ca: own.cert });
    expect((await firstFailure(distrustful)).message).toMatch(/self.signed/);
    await online(site.createClient(uri, { httpProxy: proxy.url, ca: [own.cert, tls.cert] }));
    expect(proxy.asked).toEqual(['broker.invalid:443']);
  });

  it('may be certified by NODE_EXTRA_CA_CERTS, while ca certifies the broker', async () => {
    const [own, tls] = await Promise.all(['broker.invalid', '127.0.0.1'].map(certificateFor));
    const site = await startSite({ broker: { tls: own, publicUrl: 'wss://broker.invalid' } });
    const proxy = await startHttpProxy(site.broker.port, { tls });
    const file = join(temporaryFolder(), 'extra.pem');
    writeFileSync(file, tls.cert);
    vi.stubEnv('NODE_EXTRA_CA_CERTS', file);
    await startProcess('client', { uri: await site.clientUri(), httpProxy: proxy.url, ca: own.cert, path: 'proxy' });
    expect(proxy.asked).toEqual(['broker.invalid:443']);
  });

  it('does not weaken the pin', async () => {
    const [site, impostor] = [await startSite(), await startSite()];
    const proxy = await startHttpProxy(impostor.broker.port);
    const client = site.createClient(await site.clientUri(), { httpProxy: proxy.url });
    expect((await firstFailure(client)).message).toMatch(/through the proxy .* does not match the URI's pin/);
  });

  it('is named when it fails, with the cause and without its password', async () => {
    const site = await startSite();
    const { host } = await startHttpProxy(site.broker.port, { login: 'me:right' });
    const answering = async (text) => {
      const port = await serve(createServer((socket) => socket.once('data', () => socket.end(text))));
      return `http://me:hunter2@127.0.0.1:${port}`;
    };
    for (const [url, cause] of [
      [`http://${host}`, /through the proxy .* HTTP 407 Proxy Authentication Required; put a user and password/],
      [`http://me:hunter2@${host}`, /HTTP 407 .*; check the user and password/],
      [`https://me:hunter2@${host}`, /does the proxy URL need http:/],
      [`socks5://me:hunter2@${host}`, /HTTPS_PROXY is not an http/],
      [`http://me:hunter2#@${host}`, /HTTPS_PROXY is not an http/],
      [`http://me:hunter2@127.0.0.1:${await freePort()}`, /through the proxy .* ECONNREFUSED/],
      [await answering('HTTP/1.1 403 hunter2\r\n\r\n'), /the proxy answered HTTP 403 Forbidden/],
      [await answering('HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n'), /HTTP 101/],
      [await answering(`HTTP/1.1 200 OK\r\nX: ${'x'.repeat(100_000)}`), /Header overflow/],
      [await answering('HTTP/1.1 200 OK\r\n\r\n'), /disconnected|hang up|ECONNRESET|EPIPE/],
      [await answering('SSH-2.0\r\n'), /Parse Error/],
      [await answering(''), /hang up/],
    ]) {
      vi.stubEnv('HTTPS_PROXY', url);
      const lines = [];
      const log = (...line) => lines.push(line);
      const logger = { debug: log, info: log, warn: log, error: log };
      const client = site.createClient(await site.clientUri(), { logger });
      const error = await firstFailure(client);
      expect(error).toMatchObject({ code: 'NetworkError', message: expect.stringMatching(cause) });
      expect(inspect([error, lines, client], { depth: null })).not.toMatch(new RegExp(`hunter2|${btoa('me:hunter2')}`));
      await client.close();
    }
  });

  it('that never answers is hung up on, and asked again', async () => {
    const site = await startSite();
    const server = createServer();
    const nextSocket = () => new Promise((resolve) => server.once('connection', (socket) => resolve(socket.resume())));
    const client = site.createClient(await site.clientUri(), { httpProxy: `http://127.0.0.1:${await serve(server)}` });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const failure = firstFailure(client);
    const first = await nextSocket();
    vi.advanceTimersByTime(Timing.dial);
    vi.useRealTimers();
    expect((await failure).message).toMatch(/through the proxy .* no answer within 15 s/);
    await nextSocket();
    await expect.poll(() => first.destroyed).toBe(true);
  });
});

describe.each(['directly', 'through a proxy'])("a broker's own certificate, reached %s,", (way) => {
  async function start(name) {
    const tls = await certificateFor(name);
    const site = await startSite({ broker: { tls } });
    const httpProxy = way !== 'directly' && (await startHttpProxy(site.broker.port)).url;
    const uri = await site.clientUri();
    return { cert: tls.cert, client: (ca) => site.createClient(uri, { ca, httpProxy }) };
  }

  it('is trusted with its authority in ca, and not without', async () => {
    const { cert, client } = await start('127.0.0.1');
    const other = (await certificateFor('localhost')).cert;
    for (const ca of [undefined, other]) expect((await firstFailure(client(ca))).message).toMatch(/self.signed/);
    for (const ca of [cert, Buffer.from(cert), [other, cert]]) await (await online(client(ca))).close();
  });

  it('must name the host of the URI', async () => {
    const { cert, client } = await start('localhost');
    expect((await firstFailure(client(cert))).message).toMatch(/does not match certificate's altnames/);
  });
});
