import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import type { Command } from 'commander';
import type { TunnelSocket } from '../../index.js';
import {
  addClientFlags,
  type ClientFlags,
  chosenService,
  connectWithin,
  createClient,
  parseSeconds,
} from '../endpoints/client.js';
import { parseVirtualPort } from '../flags/addresses.js';
import { URI_SOURCES } from '../flags/uri-source.js';
import { failure, UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';

interface PipeFlags extends ClientFlags {
  timeout: string;
}

const EXAMPLES = `
Examples:
  ssh -o ProxyCommand='softnet pipe @client.uri 22' pi@kitchen
  SOFTNET_URI=@client.uri softnet pipe 9100 < page.ps`;

/** `softnet pipe`: joins stdin and stdout to one TCP connection. */
export function addPipeCommand(program: Command): void {
  const command = program
    .command('pipe')
    .description("join stdin and stdout to a device's TCP port, as for ssh's ProxyCommand")
    .usage('[options] [client-uri] <virtual-port>')
    .argument('[client-uri]', `the client's URI, ${URI_SOURCES}`)
    .argument('[virtual-port]', 'the virtual port to connect to')
    .option('--timeout <seconds>', 'how long to try to reach the broker', '10');
  addClientFlags(command).addHelpText('after', EXAMPLES).action(pipe);
}

async function pipe(
  first: string | undefined,
  second: string | undefined,
  flags: PipeFlags,
  command: Command,
): Promise<void> {
  const [uriArgument, portText] = second === undefined ? [undefined, first] : [first, second];
  if (portText === undefined || (second === undefined && /^@|:/.test(portText))) {
    throw new UsageError('no virtual port: give it as the last argument');
  }
  const virtualPort = parseVirtualPort(portText, 'the last argument');
  const seconds = parseSeconds(flags.timeout, '--timeout');
  // ssh hangs up on its ProxyCommand. Whoever stops us or stops reading knows why, and needs no message.
  const stopped = stopRequested(['SIGINT', 'SIGTERM', 'SIGHUP']);
  const client = await createClient(uriArgument, flags, new Output(command));
  const unread = new Promise<void>((resolve) => process.stdout.once('error', () => resolve()));
  const interrupted = Promise.race([stopped, unread]).then(() => 1);
  const transfer = async (): Promise<number> => {
    await connectWithin(client, seconds);
    await joinStdio(await client.tcpConnect(chosenService(client, flags), virtualPort));
    return 0;
  };
  try {
    process.exitCode = await Promise.race([transfer(), interrupted]);
  } catch (error) {
    const { status, error: refusal } = client.getConnectivity();
    throw status === 'Down' ? refusal : error;
  } finally {
    process.stdin.destroy();
    await client.close();
  }
}

/** Resolves when both directions have ended and all their bytes are delivered. */
function joinStdio(tunnel: TunnelSocket): Promise<void> {
  const { stdin, stdout } = process;
  return new Promise((resolve, reject) => {
    const sent = new Promise((done) => tunnel.once('finish', done));
    const received = new Promise<void>((done) => tunnel.once('end', () => stdout.write('', () => done())));
    Promise.all([sent, received.then(signalEnd)]).then(() => resolve(), reject);
    tunnel.on('error', reject);
    stdin.on('error', (error) => reject(failure('cannot read standard input', error)));
    stdin.pipe(tunnel);
    tunnel.pipe(stdout, { end: false });
  });

  function signalEnd(): void {
    if (stdin.isTTY) {
      // A person would not know that the other side has left, and has nothing more to say to it.
      stdin.unpipe(tunnel);
      tunnel.end();
    } else if (process.platform !== 'win32') {
      // Node never closes stdout, yet only that shows our reader the end while stdin is still open.
      // The null device takes over the descriptor, so that no socket does.
      closeSync(1);
      openSync(devNull, 'w');
    }
  }
}
