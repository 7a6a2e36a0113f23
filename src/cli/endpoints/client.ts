import type { Command } from 'commander';
import type { ClientEndpoint, EndpointOptions, RemoteService } from '../../index.js';
import { findByHost, hostnameIn } from '../../net/service-name.js';
import { ClientURI, ENROLMENT_SCHEME, SERVICE_SCHEME } from '../../protocol/uri.js';
import { addEndpointFlags, type EndpointFlags, endpointOptions } from '../flags/endpoint-flags.js';
import { readUri } from '../flags/uri-source.js';
import { failure, fromUserInput, UsageError } from '../terminal/errors.js';
import { byNearness } from '../terminal/nearest.js';
import type { Output } from '../terminal/output.js';

/** The flags of every command that runs a client. */
export interface ClientFlags extends EndpointFlags {
  service?: string;
}

/** Makes a client, not yet connected. */
export type ClientFactory = (paths?: Pick<EndpointOptions, 'path' | 'directPaths'>) => Promise<ClientEndpoint>;

const MAX_HOSTNAMES_SHOWN = 10;
const MAX_SECONDS = 3600;

/** Declares `ClientFlags`. */
export function addClientFlags(command: Command): Command {
  return addEndpointFlags(command.option('--service <hostname>', 'the service to reach, on a multi-service site'));
}

/** The text of a client's URI, once it is known to be one. */
export async function readClientUri(uriArgument: string | undefined): Promise<string> {
  const text = await readUri(uriArgument, 'client URI');
  if ([SERVICE_SCHEME, ENROLMENT_SCHEME].some((scheme) => text.startsWith(`${scheme}:`)))
    throw new UsageError("this is a device's URI, for 'softnet expose': give the client's");
  await fromUserInput(() => new ClientURI(text));
  return text;
}

/** Reads the URI, once, for clients that accept a site of any service type. */
export async function prepareClients(
  uriArgument: string | undefined,
  flags: ClientFlags,
  output: Output,
): Promise<ClientFactory> {
  const options = endpointOptions(flags, output);
  const uri = await readClientUri(uriArgument);
  const { ClientEndpoint } = await import('../../index.js');
  // Someone is waiting for the first byte, and a connection moves to a direct path as soon as there is one.
  return (paths) =>
    fromUserInput(() => ClientEndpoint.create({ uri, concurrent: true, p2pWaitMs: 0, ...options, ...paths }));
}

/** A client, not yet connected, for a command that needs one service. */
export async function createClient(
  uriArgument: string | undefined,
  flags: ClientFlags,
  output: Output,
): Promise<ClientEndpoint> {
  const client = await (await prepareClients(uriArgument, flags, output))();
  if (flags.service !== undefined || client.isSingleService()) return client;
  throw new UsageError('the URI is of a multi-service site: choose a service with --service HOSTNAME');
}

/** The value of a flag that takes a time. */
export function parseSeconds(text: string, flag: string): number {
  const seconds = Number(text);
  if (seconds > 0 && seconds <= MAX_SECONDS) return seconds;
  throw new UsageError(`${flag} must be a number of seconds, above 0 and at most ${MAX_SECONDS}`);
}

/** Connects, or gives up with the cause of the last failed attempt. */
export async function connectWithin(client: ClientEndpoint, seconds: number): Promise<void> {
  let problem: unknown = 'it did not answer; check the network and the URI';
  client.on('connectivityChanged', ({ error }) => {
    problem = error ?? problem;
  });
  const signal = AbortSignal.timeout(Math.ceil(seconds * 1000));
  try {
    await client.connect({ signal });
  } catch (error) {
    throw signal.aborted ? failure(`gave up on the broker after ${seconds} s`, problem) : error;
  }
}

/** The service of that name, or else the site's only one. Throws if the site has no such service. */
export function chosenService(client: ClientEndpoint, { service: host }: Pick<ClientFlags, 'service'>): RemoteService {
  const service = host === undefined ? client.findService(0) : findByHost(client, host);
  if (service) return service;
  const hostname = hostnameIn(host ?? '');
  const hostnames = client.getServices().flatMap((other) => other.getHostname() || []);
  const known = byNearness(hostname, hostnames).map((name) => `'${name}'`);
  const shown = known.length > MAX_HOSTNAMES_SHOWN ? [...known.slice(0, MAX_HOSTNAMES_SHOWN), '…'] : known;
  const remedy = known.length > 0 ? `give one of ${shown.join(', ')}` : 'it has none yet, so add one';
  throw new Error(`the site has no service '${hostname}'; ${remedy}`);
}
