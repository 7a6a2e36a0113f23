import { once } from 'node:events';
import type { Command } from 'commander';
import type { ClientDetails, Page, PageOptions, ServiceDetails } from '../../../broker/index.js';
import { type GlobalFlags, Output } from '../../terminal/output.js';
import { table } from '../../terminal/table.js';

const PAGE_SIZE = 1000;

/** How to show an item: a cell for each heading. Null shows as a dash. */
export type Columns<Item> = Readonly<Record<string, (item: Item) => string | number | boolean | null>>;

/** Prints results: tables for people, and under `--json` one object a line. */
export class Report {
  readonly #output: Output;
  readonly #json: boolean;

  constructor(command: Command) {
    this.#output = new Output(command);
    this.#json = command.optsWithGlobals<GlobalFlags>().json === true;
  }

  /** Waits for a slow reader, since no result may be dropped. False if the reader has left. */
  async print(data: object | undefined, text?: string): Promise<boolean> {
    const { stdout } = process;
    this.#output.print(data, text);
    if (stdout.errored) return false;
    if (!stdout.writableNeedDrain) return true;
    return once(stdout, 'drain').then(
      () => true,
      () => false,
    );
  }

  /** One item, with a line for each column. */
  async show<Item extends object>(item: Item, columns: Columns<Item>): Promise<void> {
    await this.print(item, table(Object.entries(columns).map(([name, cell]) => [name, toText(cell(item))])));
  }

  /** Every page of a list, or its first `most` items. */
  async list<Item extends object>(
    read: (page: PageOptions) => Promise<Page<Item>>,
    columns: Columns<Item>,
    most = Infinity,
  ): Promise<void> {
    const rows = [Object.keys(columns).map((name) => name.toUpperCase())];
    let after: string | undefined;
    let left = most;
    do {
      const { items, next } = await read({ limit: Math.min(left, PAGE_SIZE), after });
      for (const item of items) {
        if (!this.#json) rows.push(Object.values(columns).map((cell) => toText(cell(item))));
        else if (!(await this.print(item))) return;
      }
      left -= items.length;
      after = next ?? undefined;
    } while (after !== undefined && left > 0);
    await this.print(undefined, table(rows));
  }
}

function toText(value: string | number | boolean | null): string {
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  return value === null || value === '' ? '-' : String(value);
}

/** An ISO time, to the second. */
export function time(iso: string | null): string | null {
  return iso?.replace(/\.\d+Z$/, 'Z') ?? null;
}

function size(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${' kMGT'[power]}B`;
}

/** What lists show of services and clients alike. */
export const ACCOUNT_COLUMNS: Columns<ServiceDetails | ClientDetails> = {
  Status: ({ status }) => status,
  Enabled: ({ enabled }) => enabled,
  'Last seen': ({ lastSeen }) => time(lastSeen),
  Relayed: ({ relayedBytes }) => size(relayedBytes),
};

/** What `show` adds to that. */
export const ACCOUNT_DETAILS: Columns<ServiceDetails | ClientDetails> = {
  'Relayed in 24 h': ({ traffic }) => size(traffic.reduce((sum, bytes) => sum + bytes, 0)),
  'Last address': ({ address }) => address ?? null,
  'Public key': ({ publicKey }) => publicKey,
  Created: ({ createdAt }) => time(createdAt),
};

/** Text that hands over a command which holds a new secret. */
export function handOver(introduction: string, command: string): string {
  return `${introduction}

  ${command}

The URI holds a secret and is shown only now. Saved in a file, it can be given as @FILE.`;
}
