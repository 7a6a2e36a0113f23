import type { Command } from 'commander';
import { prepareClients } from '../endpoints/client.js';
import { stayOnline } from '../endpoints/stay-online.js';
import { formatAddress, isLoopback, parseListenAddress } from '../flags/addresses.js';
import { addEndpointFlags, type EndpointFlags } from '../flags/endpoint-flags.js';
import { URI_SOURCES } from '../flags/uri-source.js';
import type { Dial } from '../proxy/destination.js';
import { explain, failure } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';
import { shown } from '../terminal/table.js';

interface ProxyFlags extends EndpointFlags {
  listen: string;
}

const EXAMPLES = `
One port serves SOCKS5 and HTTP. A host is a service's hostname, with or without .softnet, and a port is a virtual
port. Nothing else is reached through it.

Examples:
  softnet proxy @fleet.uri
  curl --proxy socks5h://127.0.0.1:1080 http://kitchen.softnet/
  chromium --proxy-pac-url=http://127.0.0.1:1080/proxy.pac http://kitchen.softnet/`;

/** `softnet proxy`: lets a browser or curl reach every service by name. */
export function addProxyCommand(program: Command): void {
  const command = program
    .command('proxy')
    .description('on your computer: let a browser or curl reach every device as NAME.softnet')
    .argument('[client-uri]', `the client's URI, ${URI_SOURCES}`)
    .option('--listen <host:port>', 'the address to listen on; port 0 takes any free one', '127.0.0.1:1080');
  addEndpointFlags(command).addHelpText('after', EXAMPLES).action(proxy);
}

async function proxy(uriArgument: string | undefined, flags: ProxyFlags, command: Command): Promise<void> {
  const output = new Output(command);
  const address = parseListenAddress(flags.listen, `--listen '${flags.listen}'`);
  const client = await (await prepareClients(uriArgument, flags, output))();
  const stopped = stopRequested();
  const [{ dialService }, { listenProxy }] = await Promise.all([
    import('../proxy/destination.js'),
    import('../proxy/server.js'),
  ]);

  const dial: Dial = async (to, signal) => {
    try {
      const tunnel = await dialService(client, to, signal);
      const { mode } = tunnel;
      output.print(
        { event: 'connection', mode, host: to.host, virtualPort: to.port },
        `${shown(formatAddress(to))}: ${mode}`,
      );
      return tunnel;
    } catch (error) {
      if (!signal.aborted) output.warn(`${shown(formatAddress(to))}: ${explain(error)}`);
      throw error;
    }
  };
  const port = await listenProxy(address, dial, (error) => output.warn(explain(error))).catch((error: unknown) => {
    throw failure(`cannot listen on ${formatAddress(address)}`, error);
  });
  try {
    const where = formatAddress(port.address);
    if (address.port === 0) output.print({ event: 'listening', ...port.address });
    if (!isLoopback(port.address.host)) output.warn(`whoever can reach ${where} can use your access to the site`);
    const lines = [
      `Online, with the key ${client.getPublicKey()}. SOCKS5 and HTTP proxy on ${where}:`,
      `  curl --proxy socks5h://${where} http://NAME.softnet/`,
      `  in a browser, set the automatic proxy configuration to http://${where}/proxy.pac`,
    ];
    await Promise.race([stopped, stayOnline(client, output, () => output.print({ event: 'ready' }, lines.join('\n')))]);
  } finally {
    await port.close();
    await client.close();
  }
}
