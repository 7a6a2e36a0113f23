import { setMaxListeners } from 'node:events';
import type { Command } from 'commander';
import { stayOnline } from '../endpoints/stay-online.js';
import {
  formatAddress,
  type Mapping,
  type MappingFlags,
  parseExposures,
  parseVirtualPort,
} from '../flags/addresses.js';
import { addEndpointFlags, type EndpointFlags, endpointOptions, repeatable } from '../flags/endpoint-flags.js';
import { readUri, URI_SOURCES } from '../flags/uri-source.js';
import { explain, failure, fromUserInput, UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';
import { VERSION } from '../terminal/version.js';

interface ExposeFlags extends EndpointFlags, MappingFlags {
  allow?: string[];
  hostname?: string;
}

const EXAMPLES = `
A mapping is VIRTUAL_PORT[=[HOST:]PORT]. The target defaults to the same port on localhost.

Examples:
  softnet expose @device.uri --tcp 22
  softnet expose @device.uri --tcp 80=192.168.1.20:8080 --udp '53=[::1]:53'
  softnet expose @device.uri --tcp 22 --tcp 80 --allow 22=Admin,Operator
  softnet expose @enrolment.uri --state /var/lib/softnet --tcp 22`;

/** `softnet expose`: runs on the device, and joins virtual ports to real ones. */
export function addExposeCommand(program: Command): void {
  const command = program
    .command('expose')
    .description("on the device: let the site's clients reach ports on or near it")
    .argument('[service-uri]', `the service's URI, ${URI_SOURCES}`)
    .option('--tcp <mapping>', 'expose a TCP port (repeatable)', repeatable)
    .option('--udp <mapping>', 'expose a UDP port (repeatable)', repeatable)
    .option('--allow <port=roles>', 'admit only users with one of these roles to a virtual port', repeatable)
    .option('--hostname <name>', "with an enrolment URI: the name to ask for (default: this machine's)");
  addEndpointFlags(command).addHelpText('after', EXAMPLES).action(expose);
}

async function expose(uriArgument: string | undefined, flags: ExposeFlags, command: Command): Promise<void> {
  const output = new Output(command);
  const mappings = parseExposures(flags);
  const allowed = parseAllowed(flags.allow ?? [], mappings);
  const options = endpointOptions(flags, output);
  const uri = await readUri(uriArgument, 'service URI');
  if (/^softnet-enrol:/i.test(uri) && flags.state === undefined) {
    throw new UsageError('an enrolment URI needs --state DIR, where the device keeps its account');
  }
  const stopped = stopRequested();

  const [{ ServiceEndpoint }, net] = await Promise.all([import('../../index.js'), import('../../net/index.js')]);
  // Sites store this. Any change to it would block every deployed device with SiteStructureMismatch.
  const structure = ServiceEndpoint.createStructure('Port Forwarding', 'softnet').setStatelessGuestSupport();
  const service = await fromUserInput(() =>
    ServiceEndpoint.create({ uri, structure, version: VERSION, hostname: flags.hostname, ...options }),
  );
  const leaving = new AbortController();
  setMaxListeners(0, leaving.signal);

  try {
    for (const { protocol, virtualPort: port, address } of mappings) {
      const target = formatAddress(address);
      net.expose(service, {
        protocol,
        port,
        target,
        access: allowed.get(port),
        signal: leaving.signal,
        onError: (error) => output.warn(explain(failure(`${protocol} ${port}: cannot reach ${target}`, error))),
      });
    }
    const announce = (): void => {
      const lines = mappings.map(({ protocol, virtualPort, address }) => {
        const roles = allowed.get(virtualPort)?.join(', ');
        return `  ${protocol} ${virtualPort} -> ${formatAddress(address)}${roles ? ` (only ${roles})` : ''}`;
      });
      const heading = `Online as ${service.getHostname()}, with the key ${service.getPublicKey()}. Exposing:`;
      output.print({ event: 'ready' }, [heading, ...lines].join('\n'));
    };
    await Promise.race([stopped, stayOnline(service, output, announce)]);
  } finally {
    await service.close();
    leaving.abort();
  }
}

/** The roles for each virtual port, TCP and UDP alike, that `--allow` restricts. */
function parseAllowed(values: string[], mappings: Mapping[]): Map<number, string[]> {
  const allowed = new Map<number, string[]>();
  for (const text of values) {
    const where = `--allow '${text}'`;
    const [, portText = '', list = ''] = /^([^=]*)=(.*)$/.exec(text) ?? [];
    const roles = list.split(',').map((role) => role.trim());
    if (!roles.every((role) => /^\P{Cc}{1,256}$/u.test(role))) throw new UsageError(`${where}: write PORT=ROLE,ROLE`);
    const port = parseVirtualPort(portText, where);
    if (!mappings.some(({ virtualPort }) => virtualPort === port)) {
      throw new UsageError(`${where}: no --tcp or --udp exposes virtual port ${port}`);
    }
    allowed.set(port, [...(allowed.get(port) ?? []), ...roles]);
  }
  return allowed;
}
