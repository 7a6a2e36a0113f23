import type { Command } from 'commander';
import { UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';

/** `softnet key`: prints an endpoint's public key. */
export function addKeyCommand(program: Command): void {
  program
    .command('key')
    .description("print an endpoint's public key, for its peers' --trust; makes the key if the folder has none")
    .requiredOption('--state <dir>', "the endpoint's state folder")
    .action(key);
}

async function key({ state }: { state: string }, command: Command): Promise<void> {
  if (state === '') throw new UsageError('--state takes the name of a folder');
  const output = new Output(command);
  const { ServiceEndpoint } = await import('../../index.js');
  const publicKey = ServiceEndpoint.publicKeyIn(state, (error) => output.warn(error.message));
  output.print({ publicKey }, publicKey);
}
