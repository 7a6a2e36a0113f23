#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { addAdminCommand } from './commands/admin.js';
import { addAsn1Command } from './commands/asn1.js';
import { addBackupCommand } from './commands/backup.js';
import { addBrokerCommand } from './commands/broker.js';
import { addDemoCommand } from './commands/demo.js';
import { addDoctorCommand } from './commands/doctor.js';
import { addExposeCommand } from './commands/expose.js';
import { addForwardCommand } from './commands/forward.js';
import { addKeyCommand } from './commands/key.js';
import { addMigrateCommand } from './commands/migrate.js';
import { addPingCommand } from './commands/ping.js';
import { addPipeCommand } from './commands/pipe.js';
import { addStatusCommand } from './commands/status.js';
import { explain, UsageError } from './terminal/errors.js';
import { safeLine } from './terminal/text.js';
import { VERSION } from './terminal/version.js';

const EXAMPLES = `
Reach a device's SSH server:
  softnet broker --data ./broker --listen 0.0.0.0:7443 --public-url wss://broker.example.com:7443
  softnet admin pair kitchen --data ./broker     prints the next two commands, with their URIs
  softnet expose SERVICE_URI --tcp 22            on the device
  softnet forward CLIENT_URI --tcp 2222=22       on your computer; then: ssh -p 2222 localhost

Exit status: 0 success, 1 failure, 2 wrong usage.`;

// The global flags have no short forms: they would be found inside a value that starts with '-', as a key may.
const program = new Command('softnet')
  .description('Reach a device behind a NAT: encrypted TCP and UDP, peer-to-peer or through your own broker.')
  .option('--json', 'print one JSON object a line')
  .option('--verbose', 'log details to stderr')
  .version(VERSION, '--version', 'print the version')
  .addHelpText('after', EXAMPLES)
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: () => {} })
  .exitOverride();

// A command's file imports the SDK or the broker only when it runs, so that each loads no more than it needs.
addDemoCommand(program);
addBrokerCommand(program);
addAdminCommand(program);
addBackupCommand(program);
addExposeCommand(program);
addForwardCommand(program);
addPipeCommand(program);
addStatusCommand(program);
addPingCommand(program);
addDoctorCommand(program);
addKeyCommand(program);
addMigrateCommand(program);
addAsn1Command(program);

let helpCommand = 'softnet --help';
program.hook('preSubcommand', (_, command) => {
  helpCommand = `softnet ${command.name()} --help`;
});

/** Commander quotes what it does not know, and that may be a piece of a URI or a password. */
function usageProblem({ message }: CommanderError): string {
  return message
    .replace(/^error: /, '')
    .replace(/^(unknown (?:command|option)) '(.*)'/s, (_, problem: string, word: string) => {
      const name = /^-{0,2}[a-z][a-z0-9-]{0,19}(?==|$)/.exec(word)?.[0];
      return name ? `${problem} '${name}'` : problem;
    })
    .replace(/\.$/, '');
}

function fail(status: number, message: string): void {
  process.stderr.write(`softnet: ${safeLine(message)}\n`);
  process.exitCode = status;
}

// A reader that leaves early, such as `head`, must not bring down a tunnel.
process.stderr.on('error', () => {});
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  const readerLeft = error.code === 'EPIPE' || error.code === 'ECONNRESET';
  if (!readerLeft && !process.exitCode) fail(1, `cannot write to standard output: ${error.message}`);
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof UsageError) fail(2, `${error.message}; see '${helpCommand}'`);
  else if (!(error instanceof CommanderError)) fail(1, explain(error));
  else if (error.exitCode === 0) process.exitCode = 0;
  else if (error.code === 'commander.help') process.exitCode = 2;
  else fail(2, `${usageProblem(error)}; see '${helpCommand}'`);
}
