import { type Command, Option } from 'commander';
import type { EndpointOptions } from '../../index.js';
import { Limits } from '../../protocol/limits.js';
import { FlagError } from '../terminal/errors.js';
import type { Output } from '../terminal/output.js';

/** The flags of every command that runs an endpoint. */
export interface EndpointFlags {
  path: 'auto' | 'p2p' | 'proxy';
  state?: string;
  trust?: string[];
  pingSeconds?: string;
}

/** Commander's parser for a flag that may repeat. */
export function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Declares `EndpointFlags`. */
export function addEndpointFlags(command: Command): Command {
  return command
    .addOption(
      new Option('--path <path>', 'p2p: no data ever crosses the broker; proxy: all of it does')
        .choices(['auto', 'p2p', 'proxy'])
        .default('auto'),
    )
    .option('--state <dir>', "keep this endpoint's key in a folder, so that peers can trust it")
    .option('--trust <key>', 'accept only a peer with this public key (repeatable)', repeatable)
    .option(
      '--ping-seconds <seconds>',
      'the time between heartbeats to the broker; raise it on a metered line (default: 20)',
    );
}

/** Throws `FlagError` for a value that no endpoint would take. */
export function checkEndpointFlags({ trust = [], state, pingSeconds }: EndpointFlags): void {
  const badKey = trust.findIndex((key) => !/^[\w-]{43}$/.test(key));
  if (badKey >= 0) throw new FlagError('trust', 'takes a public key: 43 characters of base64url', badKey);
  if (state === '') throw new FlagError('state', 'takes the name of a folder');
  const [min, max] = [Limits.minPingMs / 1000, Limits.maxPingMs / 1000];
  if (pingSeconds !== undefined && !(Number(pingSeconds) >= min && Number(pingSeconds) <= max)) {
    throw new FlagError('ping-seconds', `takes a number from ${min} to ${max}`);
  }
}

/** The SDK options that the flags stand for. */
export function endpointOptions(flags: EndpointFlags, output: Output): Omit<EndpointOptions, 'uri'> {
  checkEndpointFlags(flags);
  return {
    path: flags.path,
    stateDir: flags.state,
    trustedKeys: flags.trust,
    pingSeconds: flags.pingSeconds === undefined ? undefined : Number(flags.pingSeconds),
    logger: output.sdkLogger(),
  };
}
