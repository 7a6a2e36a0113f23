import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import { afterAll, expect, vi } from 'vitest';

// Node's own first choice. Some systems put P-384 first, which doubles the cost of each of some thousand logins.
tls.DEFAULT_ECDH_CURVE = 'X25519:P-256:P-384';
// Tests trust only certificates that they made, and each Node process that they start would parse these first.
delete process.env.NODE_EXTRA_CA_CERTS;

// A worker runs file after file and keeps its modules, since loading them and warming them up costs more than most
// files' tests. So each file must leave the worker as it found it, and one that mocks a module gets copies of its own.
const mocksModules = /\bvi\.(mock|doMock)\(/.test(readFileSync(expect.getState().testPath, 'utf8'));
if (mocksModules) vi.resetModules();
afterAll(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  if (mocksModules) vi.resetModules();
});
