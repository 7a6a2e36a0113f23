import type { BitString } from '../ber/bit-string.js';
import { isBytes } from '../bytes/memory.js';
import { toHex } from '../bytes/text-forms.js';
import type { Definition } from './schema.js';

/** Writes a type in ASN.1 notation, with `refer` for each type inside it. */
export type Describe = (refer: (part: Definition<unknown>) => string) => string;

/** X.680 12.2 */
const TYPE_NAME = /^[A-Z](-?[A-Za-z0-9])*$/;

/** Throws unless ASN.1 allows `name` for a type or a module. */
export function checkTypeName(name: string): void {
  if (typeof name !== 'string' || !TYPE_NAME.test(name)) {
    throw new TypeError(`an ASN.1 name is a capital letter, then letters, digits and single hyphens; got "${name}"`);
  }
}

/** Throws for a key that an object does not keep in its place, as tags and order come from the place. */
export function checkKey(key: string): void {
  if (/^\d+$/.test(key) || key === '__proto__') throw new TypeError(`"${key}" cannot name a field or an alternative`);
}

/** Names as distinct ASN.1 identifiers (X.680 12.3): `ServiceBusy` as `serviceBusy`, `NOT_FOUND` as `not-found`. */
export function identifiers(names: readonly string[]): string[] {
  const taken = new Set<string>();
  return names.map((name) => {
    const words = (name.match(/[A-Za-z0-9]+/g) ?? []).join('-');
    const lowered = /[a-z]/.test(words) ? words.replace(/^[A-Z]/, (first) => first.toLowerCase()) : words.toLowerCase();
    const base = /^[a-z]/.test(lowered) ? lowered : `n${lowered}`;
    let identifier = base;
    for (let copy = 2; taken.has(identifier); copy++) identifier = `${base}-${copy}`;
    taken.add(identifier);
    return identifier;
  });
}

/** `KEYWORD { ... }`, with one member a line. */
export function block(keyword: string, members: readonly string[], extensible: boolean): string {
  const lines = extensible ? [...members, '...'] : members;
  if (lines.length === 0) return `${keyword} {}`;
  return `${keyword} {\n  ${lines.join(',\n').replaceAll('\n', '\n  ')}\n}`;
}

/** The value notation of a list, or of fields. */
export function braces(parts: readonly string[]): string {
  return parts.length === 0 ? '{}' : `{ ${parts.join(', ')} }`;
}

/** The value notation of a null, a boolean, a number, text, bytes or a GeneralizedTime. */
export function showScalar(value: unknown): string {
  if (typeof value === 'string') return `"${value.replaceAll('"', '""')}"`;
  if (isBytes(value)) return `'${toHex(value).toUpperCase()}'H`;
  if (value instanceof Date) return `"${value.toISOString().replace(/[-T:]|\.?0*(?=Z)/g, '')}"`;
  if (typeof value !== 'number' || Number.isFinite(value)) return String(value).toUpperCase().replace('+', '');
  return Number.isNaN(value) ? 'NOT-A-NUMBER' : `${value > 0 ? 'PLUS' : 'MINUS'}-INFINITY`;
}

/** The value notation of a BIT STRING. */
export function showBits({ bytes, unusedBits }: BitString): string {
  const bits = Array.from(bytes, (byte) => byte.toString(2).padStart(8, '0')).join('');
  return `'${bits.slice(0, bits.length - unusedBits)}'B`;
}

/** The value notation of an OBJECT IDENTIFIER or a RELATIVE-OID. */
export function showArcs(oid: string): string {
  return `{ ${oid.replaceAll('.', ' ')} }`;
}

/** An inclusive range, as it stands inside a constraint. */
export function range(min: number | bigint, max: number | bigint): string {
  return min === max ? `${min}` : `${min}..${max === Number.POSITIVE_INFINITY ? 'MAX' : max}`;
}

/** A module that defines `roots` and every named type that they reach. */
export function moduleText(moduleName: string, roots: readonly Definition<unknown>[]): string {
  checkTypeName(moduleName);
  const assignments = new Map<string, string>();
  const visited = new Set<Definition<unknown>>();

  function refer(part: Definition<unknown>): string {
    const { name } = part;
    if (name === undefined) return part.describe(refer);
    if (visited.has(part)) return name;
    visited.add(part);
    // Claims its place before its parts do, so that the module reads from the top down.
    if (!assignments.has(name)) assignments.set(name, '');
    const assignment = `${name} ::= ${part.describe(refer)}`;
    const earlier = assignments.get(name);
    if (earlier && earlier !== assignment) throw new TypeError(`two different types are named ${name}`);
    assignments.set(name, assignment);
    return name;
  }

  for (const root of roots) {
    if (root.name === undefined) throw new TypeError('a schema that a module lists needs a name: call named()');
    refer(root);
  }
  return [`${moduleName} DEFINITIONS ::= BEGIN`, ...assignments.values(), 'END\n'].join('\n\n');
}
