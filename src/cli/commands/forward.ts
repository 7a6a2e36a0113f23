import type { EventEmitter } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { Command } from 'commander';
import type { ClientEndpoint, ConnectionMode, RemoteService } from '../../index.js';
import type { Forwarding } from '../../net/index.js';
import type { Address } from '../../net/tunnel/address.js';
import { addClientFlags, type ClientFlags, chosenService, prepareClients } from '../endpoints/client.js';
import { stayOnline } from '../endpoints/stay-online.js';
import { formatAddress } from '../flags/addresses.js';
import { repeatable } from '../flags/endpoint-flags.js';
import { formatRanges, type Mapping, type MappingFlags, parseForwardings } from '../flags/mappings.js';
import { URI_SOURCES } from '../flags/uri-source.js';
import { explain, failure, UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';

type ForwardFlags = ClientFlags & MappingFlags;

const EXAMPLES = `
A mapping is [HOST:]LOCAL_PORT[=[SERVICE:]VIRTUAL_PORT]. HOST defaults to 127.0.0.1, and SERVICE to --service.
Local port 0 takes any free one. A port may be a range, such as 50000-50010.

Examples:
  softnet forward @client.uri --tcp 2222=22        then: ssh -p 2222 localhost
  softnet forward @client.uri --udp 5353=53 --tcp '[::1]:8080=80'
  softnet forward @fleet.uri --tcp 2217=device-17:22 --tcp 2218=device-18:22
  softnet forward @fleet.uri --service kitchen --tcp 0=80 --json`;

/** `softnet forward`: joins local ports to the virtual ports of services. */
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
  const mappings = parseForwardings(flags).map((mapping) => ({
    ...mapping,
    service: mapping.service ?? flags.service,
  }));
  const client = await (await prepareClients(uriArgument, flags, output))();
  if (!client.isSingleService() && mappings.some(({ service }) => service === undefined)) {
    const remedy = 'name the service in each mapping, as in --tcp 2222=HOSTNAME:22, or with --service HOSTNAME';
    throw new UsageError(`the URI is of a multi-service site: ${remedy}`);
  }
  const stopped = stopRequested();
  const ports: Forwarding[] = [];
  try {
    // Before logging in, so that a port that is taken is reported at once.
    const listening: Mapping<Address>[] = [];
    for (const mapping of mappings) {
      const port = await listen(mapping, client, output);
      ports.push(port);
      const { protocol, virtualPort, service } = mapping;
      const bound = addressOf(port.address());
      if (mapping.address.port === 0) output.print({ event: 'listening', protocol, ...bound, virtualPort, service });
      listening.push({ ...mapping, address: bound });
    }
    const announce = (): void => {
      const byService = new Map<RemoteService, Mapping[]>();
      for (const mapping of listening) {
        const service = chosenService(client, mapping);
        byService
          .set(service, byService.get(service) ?? [])
          .get(service)
          ?.push(mapping);
      }
      const lists = [...byService].flatMap(([service, own]) => [
        `Forwarding to ${nameOf(service)}:`,
        ...formatRanges(own, ({ protocol }, virtual, real) => `  ${protocol} ${real} -> ${virtual}`),
      ]);
      output.print({ event: 'ready' }, `Online, with the key ${client.getPublicKey()}. ${lists.join('\n')}`);
      reportPresence(client, [...byService.keys()], output);
    };
    await Promise.race([stopped, stayOnline(client, output, announce)]);
  } finally {
    await Promise.all(ports.map((port) => port.close()));
    await client.close();
  }
}

async function listen(mapping: Mapping<Address>, client: ClientEndpoint, output: Output): Promise<Forwarding> {
  const { protocol, virtualPort, address, service } = mapping;
  const far = service === undefined ? virtualPort : `${service}:${virtualPort}`;
  const warn = (error: unknown): void => output.warn(explain(failure(`${protocol} ${far}`, error)));

  const net = await import('../../net/index.js');
  try {
    return await net.forward(client, {
      protocol,
      host: service,
      port: virtualPort,
      listen: formatAddress(address),
      onConnection(from, tunnel) {
        const source = formatAddress(addressOf(from));
        const report = (event: string, mode: ConnectionMode, verb: string): void =>
          output.print(
            { event, mode, protocol, virtualPort, service, source },
            `${protocol} ${source} ${verb} ${mode}`,
          );
        report('connection', tunnel.mode, `-> ${far}:`);
        (tunnel as EventEmitter).on('modeChanged', (mode) => report('modeChanged', mode, `-> ${far}: now`));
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

/** By name, since a service that is removed may be added again. */
function reportPresence(client: ClientEndpoint, services: RemoteService[], output: Output): void {
  const watched = services.map((service) => ({
    key: client.isSingleService() ? 0 : service.getHostname(),
    online: true,
  }));
  const report = (): void => {
    // To a client that is offline every service seems so, and the fault is not the device's.
    if (client.getStatus() !== 'Online') return;
    for (const entry of watched) {
      const service = client.findService(entry.key);
      if (!service || service.isOnline() === entry.online) continue;
      entry.online = service.isOnline();
      output.print({ event: entry.online ? 'serviceOnline' : 'serviceOffline', hostname: service.getHostname() });
      output.info(
        `${nameOf(service)} is ${entry.online ? 'online' : 'offline; new connections fail until it is back'}`,
      );
    }
  };
  client.on('serviceOnline', report).on('serviceOffline', report).on('statusChanged', report);
  report();
}

function nameOf(service: RemoteService): string {
  return service.getHostname() || 'the service';
}
