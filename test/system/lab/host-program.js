// Plays the broker, the service or the client on one host of the lab, as its parent commands. Needs `npm run build`.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClientEndpoint, ServiceEndpoint } from '../../../dist/index.js';

const PORT = 7;

/** Milliseconds on a clock that all processes share. */
const now = () => Number(process.hrtime.bigint()) / 1e6;

/** `gaps` holds the start and end of each pause in the arriving bytes that was long enough to matter. */
const state = { sent: 0, received: 0, modes: [], paths: [], gaps: [], brokerLosses: 0, ended: false };
const hashes = { sent: createHash('sha256'), received: createHash('sha256') };
const log = [];
const note = (fields, message) => log.push([now(), `${message} ${JSON.stringify(fields)}`]);
const logger = { debug: note, info: note, warn: note, error: note };
let broker;
let client;
let socket;
let flow;
let stopWriting;

function watchSocket(opened, mode) {
  socket = opened;
  state.modes.push(mode);
  let lastAt = now();
  socket.on('data', (chunk) => {
    const at = now();
    if (at - lastAt > 25) state.gaps.push([lastAt, at]);
    lastAt = at;
    state.received += chunk.length;
    hashes.received.update(chunk);
    const { path } = socket.getStats();
    if (path !== state.paths.at(-1)) state.paths.push(path);
  });
  socket.on('modeChanged', (changed) => state.modes.push(changed));
  socket.on('end', () => Object.assign(state, { ended: true }));
  socket.on('error', ({ code }) => Object.assign(state, { error: code, failedAt: now() }));
}

async function connect(endpoint) {
  await endpoint.connect();
  endpoint.on('statusChanged', (status) => {
    state.online = status === 'Online';
    if (!state.online) state.brokerLosses++;
  });
}

const commands = {
  async load() {
    await import('../../../dist/broker/index.js');
  },

  async broker(options) {
    const { startBroker } = await import('../../../dist/broker/index.js');
    broker = await startBroker(options);
    return now();
  },

  async pair() {
    await broker.admin.addSite('lab');
    const [service, client] = [await broker.admin.addService('lab', 'device'), await broker.admin.addClient('lab')];
    return { serviceUri: service.uri, clientUri: client.uri };
  },

  async service({ echo, ...options }) {
    const structure = ServiceEndpoint.createStructure('Echo', 'softnet');
    const service = ServiceEndpoint.create({ ...options, structure, logger });
    service.tcpListen(PORT, (_, accepted, mode) => {
      watchSocket(accepted, mode);
      if (echo) accepted.pipe(accepted);
    });
    service.udpListen(PORT, (_, accepted) => accepted.on('message', (datagram) => accepted.send(datagram)));
    await connect(service);
  },

  async client(options) {
    client = ClientEndpoint.create({ ...options, logger });
    await connect(client);
    if (!client.isServiceOnline()) await once(client, 'serviceOnline');
    const startedAt = now();
    const opened = await client.tcpConnect(PORT);
    watchSocket(opened, opened.mode);
    return now() - startedAt;
  },

  /** Writes `size` random bytes every 20 ms, whenever the socket takes them, and ends after `total`. */
  write({ size, total = Infinity }) {
    const timer = setInterval(() => {
      if (socket.writableNeedDrain || !socket.writable) return;
      const chunk = randomBytes(size);
      hashes.sent.update(chunk);
      state.sent += size;
      socket.write(chunk);
      if (state.sent >= total) commands.end();
    }, 20);
    stopWriting = () => clearInterval(timer);
  },

  /** Sends datagrams 10 ms apart, and returns how many have come back a second after the last. */
  async datagrams({ size, count }) {
    flow ??= await client.udpConnect(PORT);
    const datagram = randomBytes(size);
    let echoed = 0;
    const listener = (echo) => datagram.equals(echo) && echoed++;
    flow.on('message', listener);
    for (let sent = 0; sent < count; sent++) {
      flow.send(datagram);
      await sleep(10);
    }
    for (let waits = 0; waits < 100 && echoed < count; waits++) await sleep(10);
    flow.off('message', listener);
    return echoed;
  },

  end() {
    stopWriting?.();
    socket.end();
  },

  report: () => ({
    ...state,
    ...(socket && { mode: socket.mode, path: socket.getStats().path, rttMs: socket.getStats().rttMs }),
    sentHash: hashes.sent.copy().digest('hex'),
    receivedHash: hashes.received.copy().digest('hex'),
  }),

  log: () => log,
};

process.on('message', async ({ id, command, argument }) =>
  process.send({ id, result: await commands[command](argument) }),
);
process.on('disconnect', () => process.exit());
