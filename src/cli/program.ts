import { Command, CommanderError } from 'commander';
import { readWords } from './flags/typed-words.js';
import { explain, UsageError } from './terminal/errors.js';
import { endOnlyWithTerminal } from './terminal/hangup.js';
import { safeLine } from './terminal/text.js';
import { VERSION } from './terminal/version.js';

/** The command line with its global flags, and no commands yet. `examples` ends its help. */
export function createProgram(examples: string): Command {
  // The global flags have no short forms: they would be found inside a value that starts with '-', as a key may.
  return new Command('softnet')
    .description('Reach a device behind a NAT: encrypted TCP and UDP, peer-to-peer or through your own broker.')
    .option('--json', 'print one JSON object a line')
    .option('--verbose', 'log details to stderr')
    .version(VERSION, '--version', 'print the version')
    .addHelpText('after', `${examples}\n\nExit status: 0 success, 1 failure, 2 wrong usage.`)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => {} })
    .exitOverride();
}

/** Runs the command that the process was given, and turns a failure into one line and an exit status. Never rejects. */
export async function run(program: Command): Promise<void> {
  endOnlyWithTerminal();
  const typed = process.argv.slice(2);
  const named = program.commands.find((command) => command.name() === typed[0]);
  let helpCommand = named ? `softnet ${named.name()} --help` : 'softnet --help';
  program.hook('preSubcommand', (_, command) => {
    helpCommand = `softnet ${command.name()} --help`;
  });

  // A reader that leaves early, such as `head`, must not bring down a tunnel.
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    const readerLeft = error.code === 'EPIPE' || error.code === 'ECONNRESET';
    if (!readerLeft && !process.exitCode) fail(1, `cannot write to standard output: ${error.message}`);
  });

  try {
    await program.parseAsync(readWords(program, typed), { from: 'user' });
  } catch (error) {
    if (error instanceof UsageError) fail(2, `${error.message}; see '${helpCommand}'`);
    else if (!(error instanceof CommanderError)) fail(1, explain(error));
    else if (error.exitCode === 0) process.exitCode = 0;
    else if (error.code === 'commander.help') process.exitCode = 2;
    else fail(2, `${usageProblem(error)}; see '${helpCommand}'`);
  }
}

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
