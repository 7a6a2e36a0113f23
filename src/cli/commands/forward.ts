import type { EventEmitter } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { Command } from 'commander';
import type { ClientEndpoint, ConnectionMode, RemoteService } from '../../index.js';
import type { Forwarding } from '../../net/index.js';
import type { Address } from '../../net/tunnel/address.js';
import { addClientFlags, type ClientFlags, chosenService, createClient } from '../endpoints/client.js';
import { stayOnline } from '../endpoints/stay-online.js';
import { formatAddress, type Mapping, type MappingFlags, parseForwardings } from '../flags/addresses.js';
import { repeatable } from '../flags/endpoint-flags.js';
import { URI_SOURCES } from '../flags/uri-source.js';
import { explain, failure } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';

type ForwardFlags = ClientFlags & MappingFlags;

const EXAMPLES = `
A mapping is [HOST:]LOCAL_PORT[=VIRTUAL_PORT]. HOST defaults to 127.0.0.1, and local port 0 takes any free one.

Examples:
  softnet forward @client.uri --tcp 2222=22        then: ssh -p 2222 localhost
  softnet forward @client.uri --udp 5353=53 --tcp '[::1]:8080=80'
  softnet forward @fleet.uri --service kitchen --tcp 0=80 --json`;

/** `softnet forward`: joins local ports to a service's virtual ports. */
export function addForwardCommand(program: Command): void {
  const command = program
    .command('forward')
    .description("on your computer: make a device's ports appear as local ones")
    .argument('[client-uri]', `the client's URI, ${URI_SOURCES}`)
    .option('--tcp <mapping>', 'forward a TCP port (repeatable)', repeatable)
    .option('--udp <mapping>', 'forward a UDP port (repeatable)', repeatable);
  addClientFlags(command).addHelpText('after', EXAMPLES).action(forward);
}

async function forward(uriArgument: string | undefined, flags: ForwardFlags, command: Command): Promise<void> {
  const output = new Output(command);
  const mappings = parseForwardings(flags);
  const client = await createClient(uriArgument, flags, output);
  const stopped = stopRequested();
  const ports: Forwarding[] = [];
  try {
    // Before logging in: a second copy started by mistake then fails here, and does not evict the first.
    const lines: string[] = [];
    for (const mapping of mappings) {
      const port = await listen(mapping, client, flags, output);
      ports.push(port);
      const { protocol, virtualPort } = mapping;
      const bound = addressOf(port.address());
      if (mapping.address.port === 0) output.print({ event: 'listening', protocol, ...bound, virtualPort });
      lines.push(`  ${protocol} ${formatAddress(bound)} -> ${virtualPort}`);
    }
    const announce = (): void => {
      const service = chosenService(client, flags);
      const heading = `Online, with the key ${client.getPublicKey()}. Forwarding to ${nameOf(service)}:`;
      output.print({ event: 'ready' }, [heading, ...lines].join('\n'));
      reportPresence(client, flags, output);
    };
    await Promise.race([stopped, stayOnline(client, output, announce)]);
  } finally {
    await Promise.all(ports.map((port) => port.close()));
    await client.close();
  }
}

async function listen(
  mapping: Mapping,
  client: ClientEndpoint,
  flags: ClientFlags,
  output: Output,
): Promise<Forwarding> {
  const { protocol, virtualPort, address } = mapping;
  const warn = (error: unknown): void => output.warn(explain(failure(`${protocol} ${virtualPort}`, error)));

  const net = await import('../../net/index.js');
  try {
    return await net.forward(client, {
      protocol,
      host: flags.service,
      port: virtualPort,
      listen: formatAddress(address),
      onConnection(from, tunnel) {
        const source = formatAddress(addressOf(from));
        const report = (event: string, mode: ConnectionMode, verb: string): void =>
          output.print({ event, mode, protocol, virtualPort, source }, `${protocol} ${source} ${verb} ${mode}`);
        report('connection', tunnel.mode, `-> ${virtualPort}:`);
        (tunnel as EventEmitter).on('modeChanged', (mode) => report('modeChanged', mode, `-> ${virtualPort}: now`));
        // An older `expose` accepts before it dials, so a target that is away shows only as a failure before the first byte.
        if ('bytesRead' in tunnel) tunnel.once('error', (error) => tunnel.bytesRead === 0 && warn(error));
      },
      // Our own exception has the more exact remedy, except for a name that the site does not have.
      onError: (error) => warn(error.code === 'ENOTFOUND' ? error : (error.cause ?? error)),
    });
  } catch (error) {
    throw failure(`cannot listen on ${protocol} ${formatAddress(address)}`, error);
  }
}

function addressOf({ address, port }: AddressInfo): Address {
  return { host: address, port };
}

function reportPresence(client: ClientEndpoint, flags: ClientFlags, output: Output): void {
  let online = true;
  const report = (): void => {
    const service = client.findService(flags.service ?? 0);
    // To a client that is offline every service seems so, and the fault is not the device's.
    if (client.getStatus() !== 'Online' || !service || service.isOnline() === online) return;
    online = service.isOnline();
    output.print({ event: online ? 'serviceOnline' : 'serviceOffline', hostname: service.getHostname() });
    output.info(`${nameOf(service)} is ${online ? 'online' : 'offline; new connections fail until it is back'}`);
  };
  client.on('serviceOnline', report).on('serviceOffline', report).on('statusChanged', report);
  report();
}

function nameOf(service: RemoteService): string {
  return service.getHostname() || 'the service';
}
