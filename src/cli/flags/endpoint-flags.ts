import { type Command, Option } from 'commander';
import type { EndpointOptions } from '../../index.js';
import { UsageError } from '../terminal/errors.js';
import type { Output } from '../terminal/output.js';

/** The flags of every command that runs an endpoint. */
export interface EndpointFlags {
  path: 'auto' | 'p2p' | 'proxy';
  state?: string;
  trust?: string[];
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
    .option('--trust <key>', 'accept only a peer with this public key (repeatable)', repeatable);
}

/** The SDK options that the flags stand for. */
export function endpointOptions(flags: EndpointFlags, output: Output): Omit<EndpointOptions, 'uri'> {
  if (flags.trust?.some((key) => !/^[\w-]{43}$/.test(key))) {
    throw new UsageError('--trust takes a public key: 43 characters of base64url');
  }
  if (flags.state === '') throw new UsageError('--state takes the name of a folder');
  return { path: flags.path, stateDir: flags.state, trustedKeys: flags.trust, logger: output.sdkLogger() };
}
