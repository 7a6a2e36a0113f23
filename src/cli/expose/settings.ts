// What `expose` is to do, from its flags and its file.
import { dirname, resolve } from 'node:path';
import type { Command } from 'commander';
import { nameProblem } from '../../protocol/checks.js';
import { Limits } from '../../protocol/limits.js';
import { checkEndpointFlags, type EndpointFlags } from '../flags/endpoint-flags.js';
import { withFullSocketPath } from '../flags/given-flags.js';
import { type Mapping, type MappingFlags, parseExposures, parseVirtualPorts, readEach } from '../flags/mappings.js';
import { expandHome } from '../flags/text-file.js';
import { uriFileIn } from '../flags/uri-source.js';
import { FlagError, UsageError } from '../terminal/errors.js';
import type { GlobalFlags } from '../terminal/output.js';
import { ConfigFile } from './config-file.js';

/** The flags of `expose`, and its argument. */
export interface ExposeFlags extends EndpointFlags, MappingFlags, GlobalFlags {
  uri?: string;
  config?: string;
  allow?: string[];
  name?: string[];
  hostname?: string;
}

/** One virtual port. */
export interface Exposure extends Mapping {
  /** Absent if every client of the site may open it. */
  readonly roles: readonly string[] | undefined;
  readonly name: string | undefined;
}

/** Checked flags, and the ports that they stand for. */
export interface ExposeSettings {
  readonly flags: ExposeFlags;
  readonly exposures: readonly Exposure[];
  /** Runs a further check, and gives a `FlagError` about a value from the file its line. */
  located<T>(check: () => T | Promise<T>): Promise<T>;
}

/** Reads the file, if there is one. The command line adds to its lists, and replaces its other values. */
export async function readSettings(uri: string | undefined, command: Command): Promise<ExposeSettings> {
  const typed: ExposeFlags = { ...command.optsWithGlobals(), uri };
  const file = typed.config === undefined ? undefined : await ConfigFile.read(typed.config, command);
  const merged: Record<string, unknown> = { ...typed };
  const replaced = new Set<string>();
  for (const [key, value] of Object.entries(file ? withPathsFrom(file) : {})) {
    const given = command.getOptionValueSource(key) === 'default' ? undefined : merged[key];
    if (Array.isArray(value)) merged[key] = [value, given ?? []].flat();
    else if (given === undefined) merged[key] = value;
    else replaced.add(key);
  }
  const flags = merged as unknown as ExposeFlags;
  if (file && !flags.tcp && !flags.udp)
    throw new UsageError(`${file.name} has no ports: add a line such as tcp = ["22"]`);

  async function located<T>(check: () => T | Promise<T>): Promise<T> {
    try {
      return await check();
    } catch (error) {
      throw (error instanceof FlagError && file?.locate(error, replaced)) || error;
    }
  }
  await located(() => checkEndpointFlags(flags));
  return { flags, exposures: await located(() => exposuresOf(flags)), located };
}

/** A file means the same from whichever folder the command is run. */
function withPathsFrom({ name, values }: ConfigFile): Partial<ExposeFlags> {
  const folder = dirname(name);
  const beside = (path: string): string => resolve(folder, expandHome(path));
  const flags: Partial<ExposeFlags> = { ...values };
  const uriFile = flags.uri && uriFileIn(flags.uri);
  if (uriFile) flags.uri = `@${beside(uriFile)}`;
  if (flags.state) flags.state = beside(flags.state);
  if (flags.tcp) flags.tcp = flags.tcp.map((text) => withFullSocketPath(text, folder));
  return flags;
}

function exposuresOf(flags: ExposeFlags): Exposure[] {
  const hostnameProblem = flags.hostname !== undefined && nameProblem(flags.hostname);
  if (hostnameProblem) throw new FlagError('hostname', hostnameProblem);
  const mappings = parseExposures(flags);
  const exposed = new Set(mappings.map(({ virtualPort }) => virtualPort));
  /** Reads `PORT=TEXT`, which speaks of TCP and UDP alike. */
  function split(text: string, form: string): [ports: number[], text: string] {
    const [, portText, rest] = /^([^=]*)=(.+)$/.exec(text) ?? [];
    if (portText === undefined || rest === undefined) throw new UsageError(`write ${form}`);
    const ports = parseVirtualPorts(portText);
    const stray = ports.find((port) => !exposed.has(port));
    if (stray !== undefined) throw new UsageError(`no --tcp or --udp exposes virtual port ${stray}`);
    return [ports, rest.trim()];
  }

  const allowed = new Map<number, string[]>();
  readEach('allow', flags.allow, (text) => {
    const [ports, list] = split(text, 'PORT=ROLE,ROLE');
    const roles = list.split(',').map((role) => role.trim());
    if (roles.some((role) => nameProblem(role))) throw new UsageError('write PORT=ROLE,ROLE');
    for (const port of ports) allowed.set(port, [...new Set([...(allowed.get(port) ?? []), ...roles])]);
    if (ports.some((port) => (allowed.get(port)?.length ?? 0) > Limits.declarations)) {
      throw new UsageError(`a port may have ${Limits.declarations} roles at most`);
    }
  });
  const names = new Map<number, string>();
  readEach('name', flags.name, (text) => {
    const [ports, name] = split(text, 'PORT=NAME');
    const problem = nameProblem(name);
    if (problem) throw new UsageError(`the name ${problem}`);
    for (const port of ports) {
      if (names.has(port)) throw new UsageError(`virtual port ${port} is named twice`);
      names.set(port, name);
    }
  });
  return mappings.map((one) => ({ ...one, roles: allowed.get(one.virtualPort), name: names.get(one.virtualPort) }));
}
