import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { TestContext } from 'vitest';
import { NatLab, type NetworkKind, PUBLIC_HOST, WITHOUT_OPTIONAL } from './nat-lab.js';

const PROGRAM = fileURLToPath(new URL('host-program.js', import.meta.url));

/** Milliseconds on the clock that the hosts' reports use. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

/** `host-program.js`, running on one host until the test ends. */
class Host {
  readonly #child;
  readonly #exited: Promise<unknown>;
  readonly #waiting = new Map();
  #lastId = 0;

  constructor([command, ...words]: string[], context: TestContext) {
    // With no environment, the developer's web proxy cannot draw the traffic.
    const options = { stdio: ['ignore', 'inherit', 'inherit', 'ipc'], env: { PATH: process.env.PATH } };
    this.#child = spawn(command, [...words, process.execPath, PROGRAM], options);
    this.#child.on('message', ({ id, result }) => this.#waiting.get(id)(result));
    this.#exited = new Promise((resolve) => this.#child.on('exit', (status, signal) => resolve(status ?? signal)));
    context.onTestFinished(() => this.kill());
  }

  ask(command: string, argument?: object) {
    return new Promise((resolve, reject) => {
      this.#waiting.set(++this.#lastId, resolve);
      this.#child.send({ id: this.#lastId, command, argument }, (error) => error && reject(error));
      this.#exited.then((status) => reject(new Error(`the host's program ended (${status})`)));
    });
  }

  report() {
    return this.ask('report');
  }

  /** Waits for a report that satisfies `condition`. Fails when the socket does, or after a minute and a half. */
  async until(condition: (report) => unknown) {
    const deadline = now() + 90_000;
    for (;;) {
      const report = await this.report();
      if (condition(report)) return report;
      if (report.error || now() > deadline) {
        throw new Error(`never ${condition}: ${JSON.stringify({ ...report, gaps: undefined })}`);
      }
      await sleep(100);
    }
  }

  async kill() {
    this.#child.kill('SIGKILL');
    await this.#exited;
  }
}

/** The networks of a tunnel, and its endpoints' options. */
export interface TunnelSetup {
  /** The service's, on side `a`, and the client's, on side `b`. */
  networks?: [NetworkKind, NetworkKind];
  options?: object;
  /** Where the broker listens; by default on IPv4. */
  brokerHost?: string;
  /** False hides the optional packages from both endpoints. */
  optional?: boolean;
  /** Shapes the lab before anything runs in it. */
  prepare?: (lab: NatLab) => unknown;
  /** False leaves the socket silent, for the test to write to. */
  echo?: boolean;
  /** False has the service echo, but leaves the writing to the test. */
  write?: boolean;
}

/** One open socket across a lab of its own. The client writes 50 kB of random bytes a second, which the service echoes. */
export async function openTunnel(context: TestContext, setup: TunnelSetup = {}) {
  const {
    networks = ['cone', 'cone'],
    options,
    prepare,
    echo = true,
    write = echo,
    brokerHost = PUBLIC_HOST,
    optional = true,
  } = setup;
  const { expect, onTestFinished } = context;
  const lab = new NatLab(...networks, onTestFinished);
  await prepare?.(lab);
  const data = mkdtempSync(join(tmpdir(), 'softnet-'));
  onTestFinished(() => rmSync(data, { recursive: true, force: true }));
  const brokerOptions = { host: brokerHost, port: 7443, data };
  let broker = new Host(lab.on('public'), context);
  const [service, client] = (['a', 'b'] as const).map(
    (side) => new Host([...lab.on(side), ...(optional ? [] : WITHOUT_OPTIONAL)], context),
  );
  const startedAt = now();
  onTestFinished(async () => {
    if (context.task.result?.state !== 'fail' && !process.env.SOFTNET_LAB_LOG) return;
    const lines = [];
    for (const [name, host] of Object.entries({ service, client })) {
      for (const [at, text] of await host.ask('log')) lines.push([at - startedAt, `${name} ${text}`]);
    }
    lines.sort(([a], [b]) => a - b);
    process.stderr.write([context.task.name, ...lines.map(([at, text]) => `${Math.round(at)} ${text}`), ''].join('\n'));
  });

  await broker.ask('broker', brokerOptions);
  const { serviceUri, clientUri } = await broker.ask('pair');
  await service.ask('service', { ...options, uri: serviceUri, echo });
  const connectMs: number = await client.ask('client', { ...options, uri: clientUri });
  if (write) await client.ask('write', { size: 1000 });

  /** Waits until half a second's worth of bytes that have yet to be written has come back. */
  async function flows() {
    const { sent } = await client.report();
    await client.until(({ received }) => received > sent + 25_000);
  }

  return {
    lab,
    service,
    client,
    connectMs,
    flows,

    /** Waits until both ends use that path, and bytes flow. */
    async settlesOn(path: string) {
      for (const host of [client, service]) await host.until((report) => report.path === path);
      await flows();
    },

    /** Kills the broker and starts another on its data after `downMs`. Returns when that one listened. */
    async restartBroker(downMs: number): Promise<number> {
      const next = new Host(lab.on('public'), context);
      await next.ask('load');
      await broker.kill();
      broker = next;
      await sleep(downMs);
      return broker.ask('broker', brokerOptions);
    },

    /** Ends the stream and checks every byte. Returns both reports, and the echo's longest pause that ended after `since`. */
    async finish(since = 0) {
      await flows();
      await client.ask('end');
      const near = await client.until(({ ended }) => ended);
      const far = await service.report();
      expect([near.received, near.receivedHash, far.receivedHash]).toEqual([near.sent, near.sentHash, near.sentHash]);
      expect([near.error, far.error, far.ended]).toEqual([undefined, undefined, true]);
      const gaps = near.gaps.filter(([, to]) => to > since).sort((a, b) => b[1] - b[0] - (a[1] - a[0]));
      const [from, to] = gaps[0] ?? [since, since];
      return { client: near, service: far, stallMs: to - from, resumedAt: to };
    },
  };
}
