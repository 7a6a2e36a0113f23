import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { temporaryFolder } from './folder.js';
import { atEnd } from './lifetime.js';
import { freePort } from './port.js';

/** The words that run the built command line; `npm run build` must have run. */
export const SOFTNET = [process.execPath, fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))];

/** A child process that is killed when the test ends. */
export class Program {
  readonly child;
  /** Resolves with the exit status, or the signal's name, once all output is in. */
  readonly exited: Promise<number | string>;
  stderr = '';
  #chunks: Buffer[] = [];

  constructor([command, ...args]: string[], env = {}) {
    // Neither the developer's URI nor their web proxy may draw a test's traffic.
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(SOFTNET_URI|SOFTNET_DATABASE|\w+_proxy)$/i.test(name),
    );
    this.child = spawn(command, args, { env: { ...Object.fromEntries(inherited), ...env } });
    this.child.stdin.on('error', () => {});
    this.child.stdout.on('data', (chunk) => this.#chunks.push(chunk));
    this.child.stderr.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
    });
    this.child.on('error', (error) => {
      this.stderr += error.message;
    });
    this.exited = new Promise((resolve) => this.child.on('close', (status, signal) => resolve(status ?? signal)));
    atEnd(async () => {
      this.child.kill('SIGKILL');
      // A grandchild may hold these open.
      this.child.stdout.destroy();
      this.child.stderr.destroy();
      await this.exited;
    });
  }

  get bytes() {
    return Buffer.concat(this.#chunks);
  }

  get stdout() {
    return this.bytes.toString();
  }

  /** The `--json` events of that name so far. */
  events(name: string) {
    const lines = this.stdout.split('\n').slice(0, -1);
    return lines.map((line) => JSON.parse(line)).filter(({ event }) => event === name);
  }

  /** Waits for output that makes `find` return something, and fails with stderr if the program ends first. */
  until<T>(find: () => T): Promise<NonNullable<T>> {
    return new Promise((resolve, reject) => {
      const check = () => {
        const found = find();
        if (!found) return;
        this.child.stdout.off('data', check);
        this.child.stderr.off('data', check);
        resolve(found);
      };
      this.child.stdout.on('data', check);
      this.child.stderr.on('data', check);
      check();
      this.exited.then((status) => reject(new Error(`${this.child.spawnfile} ended (${status}): ${this.stderr}`)));
    });
  }

  /** Waits for the `count`th event of that name. */
  event(name: string, count = 1) {
    return this.until(() => this.events(name)[count - 1]);
  }

  /** Waits for stderr to match. */
  logged(pattern: RegExp) {
    return this.until(() => pattern.test(this.stderr));
  }

  /** Closes stdin after `input`, and waits for the end. */
  async result(input?: Buffer | string) {
    this.child.stdin.end(input);
    return { status: await this.exited, stdout: this.stdout, stderr: this.stderr };
  }

  stop(signal: NodeJS.Signals = 'SIGTERM') {
    this.child.kill(signal);
    return this.exited;
  }
}

/** Starts `softnet` with these arguments. */
export function softnet(args: string[], env = {}) {
  return new Program([...SOFTNET, ...args], env);
}

/** Starts a long-running command with `--json`, after the words of `prefix`, and waits until it is ready. */
export async function startReady(args: string[], prefix: string[] = []) {
  const program = new Program([...prefix, ...SOFTNET, ...args, '--json']);
  await program.event('ready');
  return program;
}

/** The ports that a ready command bound where it was given port 0, TCP before UDP. */
export function boundPorts(program: Program): number[] {
  return program.events('listening').map(({ port }) => port);
}

/** Runs `softnet broker` and `softnet admin pair`. */
export async function startPairedBroker(flags = ['--listen', '127.0.0.1:0'], prefix: string[] = []) {
  const data = temporaryFolder();
  const broker = await startReady(['broker', '--data', data, ...flags], prefix);
  const pair = await new Program([...prefix, ...SOFTNET, 'admin', 'pair', 'device', '--data', data, '--json']).result();
  if (pair.status !== 0) throw new Error(pair.stderr);
  const { serviceUri, clientUri } = JSON.parse(pair.stdout);
  return { broker, data, serviceUri, clientUri };
}

/** As `startPairedBroker`, on a port that stays free for `restart` to start the broker again. */
export async function startRestartableBroker() {
  const flags = ['--listen', `127.0.0.1:${await freePort()}`];
  const paired = await startPairedBroker(flags);
  return { ...paired, restart: () => startReady(['broker', '--data', paired.data, ...flags]) };
}

/** Each mode, with the `--path` that forces it. */
export const MODES = [
  { mode: 'P2P', path: 'p2p' },
  { mode: 'Proxy', path: 'proxy' },
];
