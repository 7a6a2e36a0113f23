// Turns the flags of `broker` and `expose` into what their units run.
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { readSettings } from '../expose/settings.js';
import { parseListenAddress } from '../flags/addresses.js';
import { givenFlags, ownCommand } from '../flags/given-flags.js';
import { parseLimits } from '../flags/limit-flags.js';
import { expandHome } from '../flags/text-file.js';
import { uriFileIn } from '../flags/uri-source.js';
import { UsageError } from '../terminal/errors.js';
import type { GlobalFlags, Output } from '../terminal/output.js';
import type { Credential, UnitPlan } from './unit.js';

/** The broker's flags that may hold a password, with the variables that stand in for them. */
const SECRET_FLAGS = { database: 'SOFTNET_DATABASE', nats: 'SOFTNET_NATS' };

/** The unit of `softnet expose`. */
export async function planDevice(command: Command, output: Output): Promise<UnitPlan> {
  const [uriArgument] = command.args;
  const { flags, exposures } = await readSettings(uriArgument, command);
  const folder = resolve(flags.state ?? '/var/lib/softnet-device');
  const uriIsInConfig = uriArgument === undefined && flags.uri !== undefined;
  const words = [
    'expose',
    ...(uriIsInConfig ? [] : [credential('uri', uriArgument ?? process.env.SOFTNET_URI, "the service's URI", output)]),
    ...givenFlags(command).flatMap((flag) => flag.words),
    ...(flags.state === undefined ? ['--state', folder] : []),
    ...globalWords(command),
  ];
  const opensFiles = flags.config !== undefined || exposures.some(({ address }) => 'path' in address);
  return { role: 'device', program: ownCommand(), words, folder, opensFiles };
}

/** The unit of `softnet broker`. */
export async function planBroker(command: Command, output: Output): Promise<UnitPlan> {
  const flags = command.opts();
  parseListenAddress(flags.listen, `--listen '${flags.listen}'`);
  parseLimits(flags.limit ?? []);
  if ((flags.cert === undefined) !== (flags.key === undefined)) {
    throw new UsageError('--cert and --key must be given together');
  }
  const folder = resolve(flags.data ?? '/var/lib/softnet');
  const secrets = Object.entries(SECRET_FLAGS).flatMap(([name, variable]) => {
    const source: string | undefined = flags[name] ?? (process.env[variable] || undefined);
    if (source === undefined) return [];
    return [
      `--${name}`,
      /@|password=/i.test(source) ? credential(name, source, `the URL of --${name}`, output) : source,
    ];
  });
  const words = [
    'broker',
    ...(flags.data === undefined ? ['--data', folder] : []),
    ...givenFlags(command).flatMap((flag) => (flag.name in SECRET_FLAGS ? [] : flag.words)),
    ...secrets,
    ...globalWords(command),
  ];
  return { role: 'broker', program: ownCommand(), words, folder, opensFiles: flags.cert !== undefined };
}

/** Every user can read a unit, so a secret that is not in a file yet has to be put into one. */
function credential(name: string, source: string | undefined, what: string, output: Output): Credential {
  const given = uriFileIn(source ?? '');
  const file = given === undefined ? `/etc/softnet/${name}` : resolve(expandHome(given));
  if (given === undefined) output.warn(`the unit holds no secret: save ${what} as ${file}, readable by root alone`);
  return { name, file };
}

function globalWords(command: Command): string[] {
  // `--json` is about this command's own output.
  return command.optsWithGlobals<GlobalFlags>().verbose ? ['--verbose'] : [];
}
