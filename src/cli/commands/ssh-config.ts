import { resolve } from 'node:path';
import type { Command } from 'commander';
import { parseSeconds, readClientUri } from '../endpoints/client.js';
import { addEndpointFlags, checkEndpointFlags, type EndpointFlags } from '../flags/endpoint-flags.js';
import { givenFlags, ownCommand } from '../flags/given-flags.js';
import { expandHome } from '../flags/text-file.js';
import { URI_SOURCES, uriFileIn } from '../flags/uri-source.js';
import { UsageError } from '../terminal/errors.js';
import { Output } from '../terminal/output.js';
import { shellCommand } from '../terminal/text.js';

interface SshConfigFlags extends EndpointFlags {
  timeout: string;
}

const EXAMPLES = `
The block names this installation of softnet, and the URI's file, by their full paths.

Examples:
  softnet ssh-config @fleet.uri >> ~/.ssh/config
  ssh pi@kitchen.softnet`;

/** `softnet ssh-config`: prints the block that makes `ssh NAME.softnet` work. */
export function addSshConfigCommand(program: Command): void {
  const command = program
    .command('ssh-config')
    .description("print the block for ~/.ssh/config that makes 'ssh NAME.softnet' work")
    .argument('[client-uri]', `the client's URI, ${URI_SOURCES}`)
    .option('--timeout <seconds>', 'how long each ssh tries to reach the broker', '10');
  addEndpointFlags(command).addHelpText('after', EXAMPLES).action(sshConfig);
}

async function sshConfig(uriArgument: string | undefined, flags: SshConfigFlags, command: Command): Promise<void> {
  const output = new Output(command);
  checkEndpointFlags(flags);
  parseSeconds(flags.timeout, '--timeout');
  const uri = await readClientUri(uriArgument);
  const file = uriFileIn(uriArgument ?? process.env.SOFTNET_URI ?? '');
  const pipe = [...ownCommand(), 'pipe'];
  let words: string[];
  if (file !== undefined) words = [...pipe, `@${resolve(expandHome(file))}`];
  else {
    output.warn("the block holds the URI's password; keep its file private, or give the URI as @FILE");
    // Other users can see a process's arguments, but not its environment.
    words = process.platform === 'win32' ? [...pipe, uri] : ['env', `SOFTNET_URI=${uri}`, ...pipe];
  }
  words.push(...givenFlags(command).flatMap(({ words: flag }) => flag));
  if (words.some((word) => /\p{Cc}/u.test(word))) {
    throw new UsageError("ssh's configuration cannot hold a path with a control character");
  }
  // ssh gives the line to a shell, except on Windows, after it has replaced each % and its letter.
  const quote = (...some: string[]): string =>
    process.platform === 'win32' ? some.map((word) => `"${word}"`).join(' ') : shellCommand(...some);
  const config = `Host *.softnet\n  ProxyCommand ${quote(...words).replaceAll('%', '%%')} ${quote('--service=%h')} %p`;
  // The blank line keeps the block apart from a file whose last line has no end.
  output.print({ config }, `\n${config}`);
}
