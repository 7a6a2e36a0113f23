import { describe, expect, onTestFinished, test } from 'vitest';
import { startBroker } from '../../../src/broker/index.js';

async function start(options = {}) {
  const broker = await startBroker({ port: 0, tls: false, ...options });
  onTestFinished(() => broker.close());
  return `http://127.0.0.1:${broker.port}`;
}

/** A file and all that it loads, each by its URL. */
async function crawl(url: string, found = new Map()) {
  if (found.has(url)) return found;
  const response = await fetch(url);
  const text = await response.text();
  found.set(url, response);
  for (const [, link] of text.matchAll(/(?:href="|src="|from ')([^"']+)/g)) {
    const target = new URL(link, url);
    expect(target.origin).toBe(new URL(url).origin);
    await crawl(target.href, found);
  }
  return found;
}

describe('the console', () => {
  test('comes whole from the broker, without a token, under a strict policy', async () => {
    const files = [...(await crawl(`${await start()}/console/`)).values()];
    expect(new Set(files.map(({ headers }) => headers.get('content-type').split(';')[0]))).toEqual(
      new Set(['text/html', 'text/css', 'text/javascript', 'image/svg+xml']),
    );
    for (const { status, headers } of files) {
      expect(status).toBe(200);
      expect(headers.get('x-content-type-options')).toBe('nosniff');
      expect(headers.get('referrer-policy')).toBe('no-referrer');
      const policy = headers.get('content-security-policy');
      expect(policy.split('; ')).toEqual(
        expect.arrayContaining(["default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for 'script'"]),
      );
      expect(policy).not.toMatch(/unsafe|\*|:/);
    }
  });

  test.each(['/console', '/console/', '/fleet/console', '/fleet/console/'])('answers at %s', async (path) => {
    const origin = await start({ publicUrl: 'ws://127.0.0.1:1/fleet' });
    const response = await fetch(origin + path);
    expect(response.url).toBe(origin + path.replace(/\/?$/, '/'));
    expect(await response.text()).toContain('<title>softnet</title>');
  });

  test('is checked on each load, and not sent again while unchanged', async () => {
    const url = `${await start()}/console/main.js`;
    const { headers } = await fetch(url);
    expect(headers.get('cache-control')).toBe('no-cache');
    expect((await fetch(url, { headers: { 'if-none-match': headers.get('etag') } })).status).toBe(304);
  });

  test.each(['missing.js', 'views', '..%2Findex.js', '%zz'])('has nothing at %s', async (path) => {
    expect((await fetch(`${await start()}/console/${path}`)).status).toBe(404);
  });
});
