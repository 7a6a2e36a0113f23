import { type Command, Option } from 'commander';
import { parse, TomlError, type TomlTable } from 'smol-toml';
import { readTextFile } from '../flags/text-file.js';
import { isRepeatable, sameName } from '../flags/typed-words.js';
import { type FlagError, UsageError } from '../terminal/errors.js';
import { byNearness } from '../terminal/nearest.js';

const MAX_FILE_BYTES = 1024 * 1024;

/** A TOML file whose keys are the names of a command's flags. */
export class ConfigFile {
  readonly name: string;
  /** As Commander would give them. */
  readonly values: Record<string, string | string[] | boolean> = {};
  readonly #lines: string[];
  readonly #keys = new Map<Option, string>();

  /** Throws a `UsageError` that names the line. */
  static async read(name: string, command: Command): Promise<ConfigFile> {
    const text = await readTextFile(name, 'settings file', MAX_FILE_BYTES);
    const options = [new Option('--uri <uri>')];
    for (let owner: Command | null = command; owner; owner = owner.parent) options.push(...owner.options);
    const settable = options.filter(({ long }) => long !== '--config' && long !== '--version');
    return new ConfigFile(name, tryParse(text) ? text : straightened(text), settable);
  }

  private constructor(name: string, text: string, options: readonly Option[]) {
    this.name = name;
    this.#lines = text.split('\n');
    for (const [key, value] of Object.entries(this.#parse(text))) {
      const option = options.find((known) => sameName(known.name(), key));
      if (!option) throw this.#wrong(key, 0, unknownKey(key, value, options));
      if (this.#keys.has(option)) throw this.#wrong(key, 0, `${option.name()} is given twice`);
      this.#keys.set(option, key);
      this.values[option.attributeName()] = this.#valueOf(option, key, value);
    }
  }

  /** The same complaint with its line, if it is about a value from this file that the command line has not replaced. */
  locate({ flag, problem, index }: FlagError, replaced: ReadonlySet<string>): UsageError | undefined {
    const [option, key] = [...this.#keys].find(([known]) => known.name() === flag) ?? [];
    if (!option || !key || replaced.has(option.attributeName())) return undefined;
    const count = [this.values[option.attributeName()]].flat().length;
    return index < count ? this.#wrong(key, index, `${flag} ${problem}`) : undefined;
  }

  #parse(text: string): TomlTable {
    try {
      return parse(text);
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      // The rest of its message quotes the file, which may hold a password.
      const problem = error.message.replace(/^Invalid TOML document: |\n.*/gs, '');
      throw new UsageError(
        `${this.name}, line ${error.line}: ${problem} (the file is TOML, as in tcp = ["22", "80=8080"])`,
      );
    }
  }

  #valueOf(option: Option, key: string, value: unknown): string | string[] | boolean {
    const textOf = (item: unknown, index: number): string => {
      if (typeof item !== 'string' && typeof item !== 'number') {
        const form = isRepeatable(option) ? `a list, as in ${key} = ["…", "…"]` : `one value, as in ${key} = "…"`;
        throw this.#wrong(key, index, `${key} takes ${form}`);
      }
      if (option.argChoices?.includes(String(item)) === false) {
        throw this.#wrong(key, index, `${key} takes one of ${option.argChoices.join(', ')}`);
      }
      return String(item);
    };
    if (isRepeatable(option)) return (Array.isArray(value) ? value : [value]).map(textOf);
    if (option.required) return textOf(value, 0);
    if (typeof value === 'boolean') return value;
    throw this.#wrong(key, 0, `${key} takes true or false`);
  }

  #wrong(key: string, index: number, problem: string): UsageError {
    return new UsageError(`${this.name}, line ${this.#lineOf(key, index)}: ${problem}`);
  }

  /** The parser keeps no positions, so this finds the shortest beginning of the file that has the value. */
  #lineOf(key: string, index: number): number {
    const beginning = (lines: number): TomlTable | undefined => {
      const text = this.#lines.slice(0, lines).join('\n');
      // A cut inside a list is mended by closing the list.
      return tryParse(text) ?? tryParse(`${text}\n]`);
    };
    let [without, including] = [0, this.#lines.length];
    while (including - without > 1) {
      const middle = (without + including) >> 1;
      const value = beginning(middle)?.[key];
      if (value !== undefined && [value].flat().length > index) including = middle;
      else without = middle;
    }
    return including;
  }
}

function tryParse(text: string): TomlTable | undefined {
  try {
    return parse(text);
  } catch {
    return undefined;
  }
}

/** Undoes what word processors and web pages do to quotes and spaces. Only a file that is no TOML as it stands needs it. */
function straightened(text: string): string {
  return text
    .replace(/[“”„]/g, '"')
    .replace(/[‘’]/g, "'")
    .replace(/\p{Zs}/gu, ' ')
    .replace(/\p{Cf}/gu, '');
}

function unknownKey(key: string, value: unknown, options: readonly Option[]): string {
  // A longer key may be a piece of a URI.
  const shown = /^[\w-]{1,20}$/.test(key) ? ` '${key}'` : '';
  if (typeof value === 'object' && !Array.isArray(value)) return `the file has no sections: remove the heading${shown}`;
  const names = options.map((option) => option.name());
  return `unknown setting${shown}; the nearest is '${byNearness(key, names)[0]}'`;
}
