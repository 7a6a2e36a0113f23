// The recipes of the manual, compiled as they stand there, with unmodified libraries and real servers.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { createRequire } from 'node:module';
import net from 'node:net';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import tls from 'node:tls';
import * as grpc from '@grpc/grpc-js';
import { Aedes } from 'aedes';
import coap from 'coap';
import modbusSerial from 'modbus-serial';
import undici from 'undici';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { certificateFor } from '../../support/certificate.js';
import { MODES, Program } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';
import { sha256 } from '../../support/hash.js';
import { freePort } from '../../support/port.js';
import { startPostgres } from '../cluster/postgres.js';
import { startSshd } from '../sshd.js';
import { writeRecipes } from './recipes.js';

const { project, example, recipes: files, tsc } = writeRecipes();
// The built package, as the recipes see it.
const require = createRequire(join(project, 'index.js'));
const { expose, serve } = require('softnet/net');
const { startTestNetwork } = require('softnet/testing');
const compiled = spawnSync(process.execPath, [tsc, '-p', project], { encoding: 'utf8' });
const recipes = Object.assign({}, ...files.map((file) => require(file)));
const DATA = randomBytes(2 ** 20);

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(async () => {
  rmSync(project, { recursive: true });
  await postgres?.close();
});

test('the recipes type-check strictly, and the first example runs', async () => {
  expect([compiled.stdout, compiled.status]).toEqual(['', 0]);
  expect(await new Program([process.execPath, example]).result()).toEqual({ status: 0, stdout: 'hello\n', stderr: '' });
});

describe.each(MODES)('in $mode mode', ({ path }) => {
  let network;
  let client;
  let boiler;
  beforeAll(async () => {
    network = await startTestNetwork({ multiService: true, client: { path } });
    client = network.client;
    boiler = await network.addService('boiler');
  });
  afterAll(() => network.close());

  const closing = (resource) => {
    onTestFinished(() => resource.close());
    return resource;
  };
  const served = (port, server) => closing(serve(boiler, port, server));

  /** Returns the device's end of each connection. */
  function exposed(protocol, port, target) {
    const tunnels = [];
    const onConnection = (_, tunnel) => tunnels.push(tunnel);
    closing(expose(boiler, { protocol, port, target: `127.0.0.1:${target}`, onConnection }));
    return tunnels;
  }

  test("undici's fetch and Node's own, and a retry after a reset", async () => {
    let resets = 0;
    served(
      80,
      http.createServer((request, response) => {
        if (request.url === '/flaky' && resets++ < 2) request.socket.resetAndDestroy();
        else response.end(DATA);
      }),
    );
    const digest = async (response) => sha256(Buffer.from(await response.arrayBuffer()));
    expect(await digest(await recipes.fetchStatus(client))).toBe(sha256(DATA));
    const dispatcher = closing(recipes.dispatcherFor(client));
    expect(await digest(await fetch('http://boiler.softnet/', { dispatcher }))).toBe(sha256(DATA));
    await expect(fetch('http://boiler:81/', { dispatcher })).rejects.toMatchObject({ cause: { code: 'ECONNREFUSED' } });
    const retrying = new undici.RetryAgent(dispatcher, { minTimeout: 1 });
    const { body } = await undici.request('http://boiler/flaky', { dispatcher: retrying });
    expect([await digest(body), resets]).toEqual([sha256(DATA), 3]);
  });

  test('ws', async () => {
    const server = http.createServer();
    new WebSocketServer({ server }).on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
    served(80, server);
    const socket = recipes.openWebSocket(client);
    await once(socket, 'open');
    socket.send(DATA);
    expect(sha256((await once(socket, 'message'))[0])).toBe(sha256(DATA));
    socket.close(1000);
    expect((await once(socket, 'close'))[0]).toBe(1000);
  });

  test('http2 and tls', async () => {
    served(
      8080,
      http2.createServer((request, response) => request.pipe(response)),
    );
    const session = closing(recipes.openHttp2(client));
    const echoes = [1, 2, 3].map(() => buffer(session.request({ ':method': 'POST' }).end(DATA)));
    expect((await Promise.all(echoes)).map(sha256)).toEqual([DATA, DATA, DATA].map(sha256));

    const identity = await certificateFor('boiler');
    served(
      443,
      tls.createServer(identity, (socket) => socket.end(DATA)),
    );
    expect(sha256(await buffer(recipes.openTls(client, identity.cert)))).toBe(sha256(DATA));
  });

  test('gRPC', async () => {
    const same = (bytes) => bytes;
    const server = new grpc.Server();
    server.register('/Boiler/Echo', (call) => call.pipe(call), same, same, 'bidi');
    onTestFinished(() => server.forceShutdown());
    closing(recipes.serveGrpc(boiler, server));
    const { local, stub } = await recipes.openGrpc(client);
    closing(local);
    const call = closing(stub).makeBidiStreamRequest('/Boiler/Echo', same, same);
    const status = once(call, 'status');
    for (const message of [DATA, Buffer.from('last')]) call.write(message);
    expect((await call.end().toArray()).map(sha256)).toEqual([DATA, Buffer.from('last')].map(sha256));
    expect((await status)[0].code).toBe(grpc.status.OK);
  });

  test('ssh2 against OpenSSH', async () => {
    const { port, sshWords } = await startSshd();
    exposed('tcp', 22, port);
    const { User, IdentityFile } = Object.fromEntries(sshWords('').map((word) => word.split('=')));
    const ssh = recipes.openSsh(client, { username: User, privateKey: readFileSync(IdentityFile) });
    await once(ssh, 'ready');
    const cat = await new Promise((resolve, reject) =>
      ssh.exec('cat', (error, got) => (error ? reject(error) : resolve(got))),
    );
    cat.end(DATA);
    expect(sha256(await buffer(cat))).toBe(sha256(DATA));
    await once(ssh.end(), 'close');
  });

  test('MQTT.js, which reconnects after a reset', async () => {
    const broker = await Aedes.createBroker();
    onTestFinished(() => new Promise((resolve) => broker.close(resolve)));
    const server = net.createServer(broker.handle);
    const accepted = once(server, 'connection');
    served(1883, server);
    const mqtt = recipes.openMqtt(client).on('error', () => {});
    onTestFinished(() => mqtt.endAsync());
    const next = (event) => new Promise((resolve) => mqtt.once(event, (...values) => resolve(values)));
    await next('connect');
    (await accepted)[0].resetAndDestroy();
    await next('connect');
    await mqtt.subscribeAsync('readings');
    const [[, payload]] = await Promise.all([next('message'), mqtt.publishAsync('readings', DATA, { qos: 1 })]);
    expect(sha256(payload)).toBe(sha256(DATA));
  });

  test('pg against PostgreSQL, with a reset during end()', async () => {
    const tunnels = exposed('tcp', 5432, postgres.port);
    const pool = recipes.openPostgres(client, { user: 'softnet', password: postgres.password, database: 'postgres' });
    const connection = await pool.connect();
    const { rows } = await connection.query('select $1::bytea as data', [DATA]);
    expect(sha256(rows[0].data)).toBe(sha256(DATA));
    const { stream } = connection.connection;
    // The device's reset meets pg's goodbye on the way.
    tunnels[0].resetAndDestroy();
    await connection.end();
    expect(stream.errored).toMatchObject({ code: 'ECONNRESET' });
    connection.release(true);
    expect((await pool.query('select 2 as two')).rows).toEqual([{ two: 2 }]);
    await pool.end();
  });

  test('ioredis against Redis, which kills a subscriber', async () => {
    const port = await freePort();
    const flags = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--dir', temporaryFolder()];
    const server = new Program(['redis-server', ...flags]);
    await server.until(() => server.stdout.includes('Ready to accept'));
    exposed('tcp', 6379, port);
    const [subscriber, publisher] = [recipes.openRedis(client), recipes.openRedis(client)];
    onTestFinished(() => [subscriber, publisher].forEach((redis) => void redis.disconnect()));
    const heard = [];
    await subscriber.on('message', (_, message) => heard.push(message)).subscribe('news');
    expect(await publisher.client('KILL', 'TYPE', 'pubsub')).toBe(1);
    await expect.poll(() => publisher.pubsub('NUMSUB', 'news')).toEqual(['news', 1]);
    const messages = [...'0123456789'];
    for (const message of messages) await publisher.publish('news', message);
    await expect.poll(() => heard).toEqual(messages);
  });

  test('modbus-serial and jsmodbus', async () => {
    const port = await freePort();
    const server = new modbusSerial.ServerTCP({ getHoldingRegister: (at) => 100 + at }, { host: '127.0.0.1', port });
    await once(server, 'initialized');
    onTestFinished(() => new Promise((resolve) => server.close(resolve)));
    exposed('tcp', 502, port);
    const modbus = await recipes.openModbusSerial(client);
    expect((await modbus.readHoldingRegisters(1, 3)).data).toEqual([101, 102, 103]);
    await new Promise((resolve) => modbus.close(resolve));

    const other = recipes.openJsmodbus(client);
    await once(other.socket, 'connect');
    expect((await other.readHoldingRegisters(5, 2)).response.body.valuesAsArray).toEqual([105, 106]);
    other.socket.destroy();
  });

  test('CoAP, in blocks', async () => {
    const [port, reading] = [await freePort(), 'warm '.repeat(1000)];
    const server = coap.createServer((_, response) => response.end(reading));
    await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
    onTestFinished(() => void server.close());
    exposed('udp', 5683, port);
    const { local, request } = await recipes.requestCoap(client);
    closing(local);
    expect(await text((await once(request.end(), 'response'))[0])).toBe(reading);
  });

  test('curl fetches a file from atftpd, which answers from a new port, and sends one back', async () => {
    const [port, folder, image] = [await freePort(), temporaryFolder(), DATA.subarray(0, 100_000)];
    writeFileSync(join(folder, 'firmware.bin'), image);
    chmodSync(folder, 0o777);
    const flags = [
      '--daemon',
      '--no-fork',
      '--bind-address=127.0.0.1',
      `--port=${port}`,
      '--no-multicast',
      '--logfile=-',
    ];
    const server = new Program(['/usr/sbin/atftpd', ...flags, folder]);
    await expect
      .poll(() => readFileSync('/proc/net/udp', 'utf8') + server.stderr)
      .toContain(`:${port.toString(16).toUpperCase()} `);
    exposed('udp', 69, port);
    const { local, url } = await recipes.tftpUrl(client);
    closing(local);
    const curl = (...args) => new Program(['curl', '-q', '-sS', ...args]);
    const download = curl(url);
    expect([await download.exited, sha256(download.bytes)]).toEqual([0, sha256(image)]);
    expect(await curl('-T', join(folder, 'firmware.bin'), `${url}.copy`).result()).toMatchObject({ status: 0 });
    await expect.poll(() => sha256(readFileSync(join(folder, 'firmware.bin.copy')))).toBe(sha256(image));
  });
});
