import type { Command } from 'commander';
import { ENROLMENT_SCHEME, ServiceURI } from '../../protocol/uri.js';
import { stayOnline } from '../endpoints/stay-online.js';
import { ConnectionLog } from '../expose/connection-log.js';
import type { ExposedPorts } from '../expose/exposed-ports.js';
import { type ExposeFlags, type ExposeSettings, type Exposure, readSettings } from '../expose/settings.js';
import { addEndpointFlags, endpointOptions, repeatable } from '../flags/endpoint-flags.js';
import { formatRanges } from '../flags/mappings.js';
import { readUri, URI_SOURCES } from '../flags/uri-source.js';
import { explain, FlagError, fromUserInput, UsageError } from '../terminal/errors.js';
import { reloadOnHangup } from '../terminal/hangup.js';
import { Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';
import { VERSION } from '../terminal/version.js';

/** The settings that a running service cannot change, by their names in the file. */
const FIXED: Readonly<Record<string, keyof ExposeFlags>> = {
  uri: 'uri',
  hostname: 'hostname',
  path: 'path',
  state: 'state',
  trust: 'trust',
  'ping-seconds': 'pingSeconds',
  json: 'json',
  verbose: 'verbose',
};

const EXAMPLES = `
A mapping is VIRTUAL_PORT[=[HOST:]PORT], or VIRTUAL_PORT=unix:PATH. The target defaults to the same port on
localhost. A port may be a range, such as 50000-50010.

The file of --config is TOML with the flags' names, and SIGHUP reads its ports again:
  uri = "@device.uri"
  tcp = ["22", "80=8080"]

Examples:
  softnet expose @device.uri --tcp 22
  softnet expose @device.uri --tcp 80=192.168.1.20:8080 --udp '53=[::1]:53' --tcp 2375=unix:/run/app.sock
  softnet expose @device.uri --tcp 22 --tcp 80 --allow 22=Admin,Operator --name 80=web
  softnet expose @enrolment.uri --state softnet-state --tcp 22
  softnet expose --config /etc/softnet/expose.toml`;

/** `softnet expose`: runs on the device, and joins virtual ports to real ones. */
export function addExposeCommand(program: Command): void {
  const command = program
    .command('expose')
    .description("on the device: let the site's clients reach ports on or near it")
    .argument('[service-uri]', `the service's URI, ${URI_SOURCES}`)
    .option('--config <file>', 'read these settings from a TOML file, and again at SIGHUP')
    .option('--tcp <mapping>', 'expose a TCP port (repeatable)', repeatable)
    .option('--udp <mapping>', 'expose a UDP port (repeatable)', repeatable)
    .option('--allow <port=roles>', 'admit only users with one of these roles to a virtual port', repeatable)
    .option('--name <port=name>', "what a virtual port is for, as 'softnet status' shows it", repeatable)
    .option('--hostname <name>', "with an enrolment URI: the name to ask for (default: this machine's)");
  addEndpointFlags(command).addHelpText('after', EXAMPLES).action(expose);
}

async function expose(uriArgument: string | undefined, _flags: unknown, command: Command): Promise<void> {
  const first = await readSettings(uriArgument, command);
  const { flags } = first;
  const output = new Output(command, flags);
  const uri = await readServiceUri(first);
  const stopped = stopRequested();
  let { exposures } = first;
  let ports: ExposedPorts | undefined;

  async function reload(): Promise<void> {
    const next = await readSettings(uriArgument, command);
    await checkUriInFile(next);
    exposures = next.exposures;
    const { opened = 0, changed = 0, closed = 0 } = ports?.set(exposures) ?? {};
    const message = `reloaded ${flags.config}; ports: ${opened} opened, ${changed} changed, ${closed} closed`;
    output.info(message, { event: 'reloaded', opened, changed, closed });
    const waiting = Object.entries(FIXED).filter(([, key]) => String(next.flags[key]) !== String(flags[key]));
    if (waiting.length > 0) output.warn(`a change of ${waiting.map(([name]) => name).join(', ')} needs a restart`);
  }
  if (flags.config !== undefined) {
    reloadOnHangup(reload, (error) =>
      output.error(`${explain(error)}; the old settings stay`, { event: 'reloadFailed' }),
    );
  }

  const [{ ServiceEndpoint }, { ExposedPorts }] = await Promise.all([
    import('../../index.js'),
    import('../expose/exposed-ports.js'),
  ]);
  // Sites store this. Any change to it would block every deployed device with SiteStructureMismatch.
  const structure = ServiceEndpoint.createStructure('Port Forwarding', 'softnet').setStatelessGuestSupport();
  const options = endpointOptions(flags, output);
  const service = await fromUserInput(() =>
    ServiceEndpoint.create({ uri, structure, version: VERSION, hostname: flags.hostname, ...options }),
  );
  const log = new ConnectionLog(output);
  service.on('connectionRefused', (refusal) => log.refused(refusal));
  ports = new ExposedPorts(service, log);

  try {
    ports.set(exposures);
    const announce = (): void => {
      const heading = `Online as ${service.getHostname()}, with the key ${service.getPublicKey()}. Exposing:`;
      output.print({ event: 'ready' }, [heading, ...formatRanges(exposures, describe)].join('\n'));
    };
    await Promise.race([stopped, stayOnline(service, output, announce)]);
  } finally {
    await service.close();
    ports.set([]);
  }
}

async function readServiceUri(settings: ExposeSettings): Promise<string> {
  await checkUriInFile(settings);
  const uri = await readUri(settings.flags.uri, 'service URI');
  if (uri.toLowerCase().startsWith(`${ENROLMENT_SCHEME}:`) && settings.flags.state === undefined) {
    throw new UsageError('an enrolment URI needs --state DIR, where the device keeps its account');
  }
  return uri;
}

/** A file with a wrong URI is a wrong file, and had better be found out now than at the next boot. */
async function checkUriInFile({ flags, located }: ExposeSettings): Promise<void> {
  if (flags.config === undefined || flags.uri === undefined) return;
  await located(async () => {
    try {
      new ServiceURI(await readUri(flags.uri, 'service URI'));
    } catch (error) {
      throw new FlagError('uri', `is wrong: ${explain(error)}`);
    }
  }).catch((error: unknown) => {
    // Still a FlagError: the URI is the command's argument, whose own check follows.
    if (!(error instanceof FlagError)) throw error;
  });
}

function describe({ protocol, name, roles }: Exposure, virtual: string, real: string): string {
  return `  ${protocol} ${virtual} -> ${real}${name ? ` ${JSON.stringify(name)}` : ''}${roles ? ` (only ${roles.join(', ')})` : ''}`;
}
