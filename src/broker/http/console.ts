import { readdir, readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Hono } from 'hono';
import { etag } from 'hono/etag';

/** By way of the package's root, so that it is the same folder from src/ and from dist/. */
const FOLDER = '../../../dist/console/';

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

const HEADERS = {
  'Content-Security-Policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; '),
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
  'Referrer-Policy': 'no-referrer',
  'Cross-Origin-Resource-Policy': 'same-origin',
  // Checked on every load, so that a page never mixes the scripts of two releases.
  'Cache-Control': 'no-cache',
};

type Files = Map<string, { type: string; text: string }>;

/** The console's files by URL path. Requests are looked up here, and never reach the file system. */
async function readFiles(): Promise<Files> {
  const folder = fileURLToPath(new URL(FOLDER, import.meta.url));
  const files: Files = new Map();
  for (const name of await readdir(folder, { recursive: true })) {
    const type = TYPES[extname(name)];
    const path = `/console/${name === 'index.html' ? '' : name.replaceAll('\\', '/')}`;
    if (type) files.set(path, { type, text: await readFile(join(folder, name), 'utf8') });
  }
  return files;
}

/** Serves the web console under `/console/`. Its files hold no secret, and need no token. */
export function consoleRoutes(): Hono {
  let reading: Promise<Files> | undefined;
  return (
    new Hono()
      // Relative, because a reverse proxy may have stripped a prefix.
      .get('/console', (context) => context.redirect('console/'))
      .get('/console/*', etag(), async (context) => {
        reading ??= readFiles().catch((error) => {
          reading = undefined;
          throw error;
        });
        const file = (await reading).get(context.req.path);
        return file ? context.body(file.text, 200, { ...HEADERS, 'Content-Type': file.type }) : context.notFound();
      })
  );
}
