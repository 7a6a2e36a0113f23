// What every contender's streams are made to do. A stream starts with 8 bytes: how much follows, 0 to ask for an echo,
// or -1 to ask for bytes without end.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

const CHUNK = randomBytes(64 * 1024);
const MESSAGE = randomBytes(32);
const DOWNLOAD = -1;
let received = 0;

async function pour(socket, bytes) {
  for (let sent = 0; sent < bytes; sent += CHUNK.length) if (!socket.write(CHUNK)) await once(socket, 'drain');
}

/** A server that speaks first, as SSH does. */
export function greet(socket) {
  socket.on('error', () => {}).write(MESSAGE);
}

/** The server's side of every workload. */
export function serveStream(socket) {
  socket.on('error', () => {});
  let header = Buffer.alloc(0);
  let left;
  socket.on('data', (data) => {
    let chunk = data;
    if (left === undefined) {
      header = Buffer.concat([header, data]);
      if (header.length < 8) return;
      [left, chunk] = [header.readDoubleBE(0), header.subarray(8)];
      if (left === DOWNLOAD) pour(socket, Infinity).catch(() => {});
    }
    if (chunk.length === 0) return;
    if (left === 0) return socket.write(chunk);
    received += chunk.length;
    left -= chunk.length;
    if (left === 0) socket.write(MESSAGE);
  });
}

/** The bulk bytes that this process has taken, and when. */
export const progress = () => ({ bytes: received, at: performance.now() });

/** The client's side, over whatever `connect` opens. */
export function streamWorkloads(connect) {
  async function open(bytes) {
    const socket = await connect();
    const header = Buffer.alloc(8);
    header.writeDoubleBE(bytes);
    socket.write(header);
    return socket;
  }

  return {
    /** MB/s, up to the server's word that all has arrived. */
    async throughput(mebibytes) {
      const bytes = mebibytes * 2 ** 20;
      const socket = await open(bytes);
      const start = performance.now();
      await Promise.all([once(socket, 'data'), pour(socket, bytes)]);
      const elapsed = performance.now() - start;
      socket.destroy();
      return bytes / 1000 / elapsed;
    },

    /** Starts a stream that never ends. */
    async flood() {
      void pour(await open(Infinity), Infinity);
    },

    /** Asks the server for a stream that never ends, and returns the progress at that moment. */
    async download() {
      (await open(DOWNLOAD)).on('data', (chunk) => {
        received += chunk.length;
      });
      return progress();
    },

    /** The milliseconds of each of `count` 32-byte round trips. */
    async roundTrips(count, gapMs = 0) {
      const socket = await open(0);
      const times = [];
      let [start, pending] = [0, 0];
      const send = () => {
        [start, pending] = [performance.now(), MESSAGE.length];
        socket.write(MESSAGE);
      };
      await new Promise((done) => {
        socket.on('data', (chunk) => {
          pending -= chunk.length;
          if (pending > 0) return;
          if (times.push(performance.now() - start) === count) done();
          else if (gapMs > 0) sleep(gapMs).then(send);
          else send();
        });
        send();
      });
      socket.destroy();
      return times;
    },
  };
}

/** Operations a second, with `width` under way at all times. */
export async function rateOf(operation, count, width) {
  let begun = 0;
  const start = performance.now();
  const lane = async () => {
    while (begun < count) await operation(begun++);
  };
  await Promise.all(Array.from({ length: width }, lane));
  return (count * 1000) / (performance.now() - start);
}

/** Counts arrivals; `reached` resolves once there have been that many in all. */
export function tally() {
  let [count, goal, resolve] = [0, Infinity, undefined];
  return {
    add: () => void (++count === goal && resolve()),
    reached: (total) =>
      new Promise((done) => {
        [goal, resolve] = [total, done];
        if (count >= total) done();
      }),
  };
}
