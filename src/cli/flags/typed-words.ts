// Looks at the arguments before Commander does, which knows one spelling of a flag and keeps only its last value.
import type { Command, Option } from 'commander';
import { UsageError } from '../terminal/errors.js';
import { shellCommand } from '../terminal/text.js';
import { expandHome } from './text-file.js';

/** Word processors and web pages turn `--` into a dash, and the space after a flag into one that does not split words. */
const FLAG = /^[\p{Pd}\u2212]{1,2}([a-z][\w\p{Pd}]*)(?:[=\u00a0](.*))?$/isu;

interface Given {
  readonly option: Option;
  readonly value: string;
}

/** The arguments, with each known flag and command in its own spelling. Throws `UsageError` if a value would be dropped. */
export function readWords(program: Command, typed: readonly string[]): string[] {
  const options = [...program.options];
  const given: Given[] = [];
  const words: string[] = [];
  let command = program;
  for (let index = 0; index < typed.length; index++) {
    const word = typed[index] as string;
    if (word === '--') {
      words.push(...typed.slice(index));
      break;
    }
    const [, name, attached] = FLAG.exec(word) ?? [];
    const option = name === undefined ? undefined : options.find(({ long }) => sameName(long ?? '', name));
    const child = command.commands.find((other) => other.name() === word.toLowerCase());
    if (option?.long) {
      const text = attached ?? (option.required ? typed[++index] : undefined);
      const value = text !== undefined && takesPath(option) ? expandHome(text) : text;
      words.push(value === undefined ? option.long : `${option.long}=${value}`);
      if (value !== undefined) given.push({ option, value });
    } else if (child) {
      command = child;
      options.unshift(...child.options);
      words.push(child.name());
    } else {
      // Commander suggests the nearest flag only for a word that looks like one of its own.
      const isLongFlag = name !== undefined && !/^-[^-]/.test(word);
      words.push(isLongFlag ? `--${name.toLowerCase()}` : word);
    }
  }
  refuseRepeats(command, given);
  return words;
}

/** Whether two names differ only in case, dashes and underscores. */
export function sameName(a: string, b: string): boolean {
  const bare = (name: string): string => name.replace(/[\p{Pd}_]/gu, '').toLowerCase();
  return bare(a) === bare(b);
}

/** Whether a flag collects its values. Commander checks a list of choices with a parser too. */
export function isRepeatable(option: Option): boolean {
  return option.variadic || (option.parseArg !== undefined && option.argChoices === undefined);
}

/** Whether a flag's value is the path of a file or a folder. */
export function takesPath(option: Option): boolean {
  return /<(file|dir)>/.test(option.flags);
}

function refuseRepeats(command: Command, given: readonly Given[]): void {
  const values = new Map<Option, string>();
  for (const { option, value } of given) {
    if (!isRepeatable(option) && (values.get(option) ?? value) !== value) {
      const form = command.name() === 'forward' && option.long === '--service' ? namedMappings(given) : '';
      const remedy = form ? `to reach several services, name each in its mapping: ${form}` : 'keep one';
      throw new UsageError(`${option.long} is given twice, but takes one value: ${remedy}`);
    }
    values.set(option, value);
  }
}

/** Each mapping with the service that stands before it or, if the mappings come first, after it. */
function namedMappings(given: readonly Given[]): string {
  const flags = given.filter(({ option }) => ['service', 'tcp', 'udp'].includes(option.name()));
  const servicesLead = flags[0]?.option.name() === 'service';
  const mappings: string[] = [];
  let service = '';
  for (const { option, value } of servicesLead ? flags : flags.reverse()) {
    const [local = '', virtual = local.replace(/.*:/, '')] = value.split('=');
    if (option.name() === 'service') service = value;
    else
      mappings.push(
        shellCommand(`--${option.name()}`, virtual.includes(':') ? value : `${local}=${service}:${virtual}`),
      );
  }
  return (servicesLead ? mappings : mappings.reverse()).join(' ');
}
