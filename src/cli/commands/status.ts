import type { Command } from 'commander';
import type { ClientEndpoint, PortInfo, RemoteService } from '../../index.js';
import { chosenService, connectWithin, parseSeconds, prepareClients } from '../endpoints/client.js';
import { addDiagnosticCommand, type DiagnosticFlags } from '../endpoints/diagnostic.js';
import { codeOf, explain, failure } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { table } from '../terminal/table.js';

const EXAMPLES = `
With --service, it also lists the ports that you may open on that service.
Exit status: 0 if the client is online, whether or not its services are.

Examples:
  softnet status @client.uri
  softnet status @client.uri --service kitchen --json`;

/** `softnet status`: who the client is, and which services are there. */
export function addStatusCommand(program: Command): void {
  addDiagnosticCommand(program, 'status', "show the client's status and user, and the site's services")
    .addHelpText('after', EXAMPLES)
    .action(status);
}

async function status(uriArgument: string | undefined, flags: DiagnosticFlags, command: Command): Promise<void> {
  const output = new Output(command);
  const seconds = parseSeconds(flags.timeout, '--timeout');
  const client = await (await prepareClients(uriArgument, flags, output))();
  try {
    await connectWithin(client, seconds).catch((error: unknown) => {
      // A blocked client has a status to show before it fails.
      if (client.getStatus() !== 'Offline') show(client, flags, output, undefined);
      throw error;
    });
    const service = flags.service === undefined ? undefined : chosenService(client, flags);
    const ports = service?.isOnline() ? await portsOf(client, service, seconds, output) : undefined;
    show(client, flags, output, ports);
  } finally {
    await client.close();
  }
}

/** Nothing, after a warning, if the service does not say. */
async function portsOf(
  client: ClientEndpoint,
  service: RemoteService,
  waitSeconds: number,
  output: Output,
): Promise<PortInfo[] | undefined> {
  try {
    return await client.listPorts(service, { waitSeconds });
  } catch (error) {
    const problem = failure('cannot list the ports', error);
    // Its usual remedy is about paths, and this is also how an older release declines.
    output.warn(codeOf(error) === 'ConnectionAttemptFailed' ? problem.message : explain(problem));
    return undefined;
  }
}

function portTable(ports: readonly PortInfo[]): string {
  const ranges: (PortInfo & { last: number })[] = [];
  for (const one of ports) {
    const range = ranges.at(-1);
    if (range?.protocol === one.protocol && range.name === one.name && range.last === one.port - 1) range.last++;
    else ranges.push({ ...one, last: one.port });
  }
  const rows = ranges.map(({ protocol, port, last, name }) => [
    protocol,
    last > port ? `${port}-${last}` : `${port}`,
    name ?? '-',
  ]);
  return rows.length > 0 ? table([['PROTOCOL', 'PORT', 'NAME'], ...rows]) : 'It has no port that you may open.';
}

function show(client: ClientEndpoint, flags: DiagnosticFlags, output: Output, ports: PortInfo[] | undefined): void {
  const status = client.getStatus();
  const member = client.getUser();
  const user = member ? { name: member.getName(), roles: member.getRoles(), guest: member.isGuest() } : null;
  const chosen = (): RemoteService[] =>
    flags.service === undefined ? client.getServices() : [chosenService(client, flags)];
  const services = (status === 'Online' ? chosen() : [])
    // A single-service site has its service object even before it has a service.
    .filter((service) => service.getHostname() !== '')
    .map((service) => ({
      id: service.getId(),
      hostname: service.getHostname(),
      online: service.isOnline(),
      version: service.getVersion(),
      publicKey: service.getPublicKey(),
      ports,
    }))
    .sort((a, b) => a.hostname.localeCompare(b.hostname, 'en', { numeric: true }));

  const about = [['Status:', status]];
  if (user) about.push(['User:', user.name], ['Roles:', user.roles.join(', ') || 'none']);
  // Without --state the key is new in each run, and of no use to anyone.
  const publicKey = flags.state === undefined ? undefined : client.getPublicKey();
  if (publicKey) about.push(['Key:', publicKey]);
  const rows = services.map(({ hostname, online, version, publicKey: key }) => [
    hostname,
    online ? 'online' : key ? 'offline' : 'never seen',
    version || '-',
    key ?? '-',
  ]);
  const list =
    rows.length > 0 ? table([['HOSTNAME', 'PRESENCE', 'VERSION', 'KEY'], ...rows]) : 'The site has no services.';
  const parts = [table(about), status === 'Online' && list, ports && portTable(ports)];
  output.print({ status, user, publicKey, services }, parts.filter(Boolean).join('\n\n'));
}
