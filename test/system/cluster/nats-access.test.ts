import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { nkeys } from '@nats-io/transport-node';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parseNatsAddress } from '../../../src/broker/bus/nats-address.js';
import { NatsBus } from '../../../src/broker/bus/nats-bus.js';
import { http, recordingLogger, testBroker } from '../../broker/support.js';
import { certificateFor } from '../../support/certificate.js';
import { softnet } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { serve } from '../../support/servers.js';
import { startNats } from './nats.js';
import { startPostgres } from './postgres.js';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.close());

async function natsWith(...config) {
  const nats = await startNats(...config);
  onTestFinished(() => nats.close());
  return nats;
}

async function dial(url) {
  const bus = await NatsBus.connect(parseNatsAddress(url), randomUUID(), recordingLogger());
  onTestFinished(() => bus.close());
  return bus;
}

const refusal = (pattern) => ({ code: 'BusUnusable', message: expect.stringMatching(pattern) });

function fileWith(text) {
  const file = join(temporaryFolder(), 'file');
  writeFileSync(file, text);
  return file;
}

/** A server that says `greeting` and then nothing, and its open connections. */
async function silentServer(greeting = '') {
  const open = new Set();
  const server = createServer((socket) => {
    open.add(socket.on('close', () => open.delete(socket)).resume());
    socket.write(greeting);
  });
  return { open, port: await serve(server) };
}

describe('a server that stays silent', () => {
  const run = (database, ...more) => softnet(['broker', '--listen', '127.0.0.1:0', '--database', database, ...more]);

  it('is left with no connection, also in the middle of TLS or of the login', async () => {
    const greetings = ['', 'INFO {"proto":1,"tls_required":true}\r\n', 'INFO {"proto":1,"version":"2.9.0"}\r\n'];
    const attempt = async (greeting) => {
      const { open, port } = await silentServer(greeting);
      await expect(dial(`nats://127.0.0.1:${port}`)).rejects.toMatchObject({ code: 'BusUnreachable' });
      await expect.poll(() => open.size).toBe(0);
    };
    await Promise.all(greetings.map(attempt));
  });

  it('makes the command exit with 1', async () => {
    const { port } = await silentServer();
    const result = await run(await postgres.createDatabase(), '--nats', `nats://127.0.0.1:${port}`).result();
    expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(/^softnet: cannot reach NATS.*\n$/) });
  });

  it.each(['NATS', 'PostgreSQL'])('does not keep SIGTERM waiting, if it is %s', async (which) => {
    const { open, port } = await silentServer();
    const broker =
      which === 'NATS'
        ? run(await postgres.createDatabase(), '--nats', `nats://127.0.0.1:${port}`)
        : run(`postgres://softnet@127.0.0.1:${port}/softnet`);
    await expect.poll(() => open.size).toBe(1);
    expect(await broker.stop()).toBe(0);
    expect(JSON.parse(broker.stderr).msg).toBe('stopped before the broker had started');
  });
});

describe('a user', () => {
  const allowed = (rights) =>
    `authorization { timeout: 10, users: [{ user: softnet, password: "open/sesame", permissions: { ${rights} } }] }`;

  it.each([
    'publish: "other.>"',
    'subscribe: "other.>"',
    'publish: "softnet.*.site.*"',
    'subscribe: { deny: "softnet.*.site.*" }',
  ])('with only the rights { %s } is refused at the start', async (rights) => {
    const { url } = await natsWith('', allowed(rights));
    await expect(dial(url)).rejects.toMatchObject(refusal(/lacks a right.*"softnet\.[\w-]+\.>"/));
  });

  it('who loses a right fails /healthz until it is back', async () => {
    const enough = allowed('publish: "softnet.>", subscribe: "softnet.>"');
    const nats = await natsWith('', enough);
    const broker = await testBroker({ database: await postgres.createDatabase(), nats: nats.url, tls: false });
    const health = async () => (await http(broker, '/healthz', { tls: false })).status;
    for (const rights of ['publish: "other.>"', 'subscribe: "other.>"']) {
      nats.reload(allowed(rights));
      await expect.poll(health).toBe(503);
      nats.reload(enough);
      await expect.poll(health).toBe(200);
    }
  });

  it('logs in with a credentials file', async () => {
    const [operator, account, user] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()];
    const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
    const unlimited = { subs: -1, data: -1, payload: -1 };
    const jwt = (issuer, subject, nats) => {
      const claims = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { version: 2, ...nats } };
      const text = `${encode({ typ: 'JWT', alg: 'ed25519-nkey' })}.${encode(claims)}`;
      return `${text}.${Buffer.from(issuer.sign(Buffer.from(text))).toString('base64url')}`;
    };
    const accountJwt = jwt(operator, account, { type: 'account', limits: { ...unlimited, conn: -1, wildcards: true } });
    const { port } = await natsWith(
      `resolver: MEMORY\nresolver_preload: { ${account.getPublicKey()}: "${accountJwt}" }`,
      `operator: "${fileWith(jwt(operator, operator, { type: 'operator' }))}"`,
    );
    const block = (name, text) => `-----BEGIN ${name}-----\r\n${text}\r\n------END ${name}------`;
    const creds = [
      block('NATS USER JWT', jwt(account, user, { type: 'user', ...unlimited })),
      block('USER NKEY SEED', Buffer.from(user.getSeed())),
    ];
    const url = `nats://127.0.0.1:${port}`;
    expect((await dial(`${url}?creds=${fileWith(creds.join('\r\n\r\n'))}`)).connected).toBe(true);
    await expect(dial(url)).rejects.toMatchObject(refusal(/refused the login.*creds=FILE/));
    await expect(dial(`${url}?creds=${fileWith(creds[0])}`)).rejects.toMatchObject(refusal(/not a NATS credentials/));
    await expect(dial(`${url}?creds=${temporaryFolder()}/no`)).rejects.toMatchObject(refusal(/creds: ENOENT/));
  });
});

describe('TLS', () => {
  async function filesFor(name) {
    const { cert, key } = await certificateFor(name);
    const files = { cert: fileWith(cert), key: fileWith(key) };
    return { ...files, config: `cert_file: "${files.cert}", key_file: "${files.key}", timeout: 10` };
  }

  it('checks the address in a nats:// URL, and not the name localhost', async () => {
    for (const [name, outcome] of [
      ['127.0.0.1', /is listening/],
      ['localhost', /cannot trust NATS.*does not match/],
    ]) {
      const { cert, config } = await filesFor(name);
      const { url } = await natsWith(`tls { ${config} }`);
      const flags = ['--listen', '127.0.0.1:0', '--database', await postgres.createDatabase(), '--nats', url];
      await softnet(['broker', ...flags], { NODE_EXTRA_CA_CERTS: cert }).logged(outcome);
    }
  });

  it('shows a client certificate', async () => {
    const [server, client] = [await filesFor('127.0.0.1'), await filesFor('node')];
    const nats = await natsWith(`tls { ${server.config}, ca_file: "${client.cert}", verify: true }`);
    const url = `${nats.url}?tlsca=${server.cert}`;
    expect((await dial(`${url}&tlscert=${client.cert}&tlskey=${client.key}`)).connected).toBe(true);
    await expect(dial(url)).rejects.toMatchObject(refusal(/client certificate/));
    await expect(dial(`${url}&tlscert=${client.cert}&tlskey=${server.key}`)).rejects.toMatchObject(
      refusal(/its.* key/),
    );
  });

  it('is never left out where the URL demands it', async () => {
    const { url } = await natsWith();
    await expect(dial(url.replace('nats:', 'tls:'))).rejects.toMatchObject(refusal(/offers no TLS/));
  });
});
