import type { Command } from 'commander';
import type { ClientEndpoint, RemoteService } from '../../index.js';
import { chosenService, connectWithin, parseSeconds, prepareClients } from '../endpoints/client.js';
import { addDiagnosticCommand, type DiagnosticFlags } from '../endpoints/diagnostic.js';
import { Output } from '../terminal/output.js';
import { table } from '../terminal/table.js';

const EXAMPLES = `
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
    // A blocked client has a status to show before it fails.
    await connectWithin(client, seconds).finally(() => client.getStatus() !== 'Offline' && show(client, flags, output));
  } finally {
    await client.close();
  }
}

function show(client: ClientEndpoint, flags: DiagnosticFlags, output: Output): void {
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
  output.print(
    { status, user, publicKey, services },
    status === 'Online' ? `${table(about)}\n\n${list}` : table(about),
  );
}
