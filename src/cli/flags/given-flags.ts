// For commands that print a command line which something else will run, later and from another folder.
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { expandHome } from './text-file.js';
import { takesPath } from './typed-words.js';

/** One use of a flag. */
export interface GivenFlag {
  readonly name: string;
  /** Absent for a switch. */
  readonly value: string | undefined;
  readonly words: string[];
}

/** The words that run this very program, whatever the `PATH`. */
export function ownCommand(): string[] {
  return [process.execPath, resolve(process.argv[1] ?? '')];
}

/** The command's own flags that were typed, with full paths for files and folders. */
export function givenFlags(command: Command): GivenFlag[] {
  return command.options.flatMap((option): GivenFlag[] => {
    const [name, key] = [option.name(), option.attributeName()];
    if (command.getOptionValueSource(key) !== 'cli') return [];
    if (!option.required) return [{ name, value: undefined, words: [`--${name}`] }];
    return [command.getOptionValue(key) as string | string[]].flat().map((text) => {
      const value = takesPath(option) ? resolve(text) : withFullSocketPath(text, '.');
      return { name, value, words: [`--${name}`, value] };
    });
  });
}

/** A mapping whose Unix socket, if it has one, is named from the root and not from `folder`. */
export function withFullSocketPath(mapping: string, folder: string): string {
  return mapping.replace(/(?<=^[\d-]+=unix:)(?![\d-]+$)[^/\\].*/, (path) => resolve(folder, expandHome(path)));
}
