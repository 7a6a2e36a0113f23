import type { Command } from 'commander';
import type { ClientEndpoint, RemoteEvent } from '../../index.js';
import { addClientFlags, type ClientFlags, chosenService, prepareClients } from '../endpoints/client.js';
import { stayOnline } from '../endpoints/stay-online.js';
import { URI_SOURCES, uriFileIn } from '../flags/uri-source.js';
import { explain, fromUserInput, UsageError } from '../terminal/errors.js';
import { type GlobalFlags, Output } from '../terminal/output.js';
import { stopRequested } from '../terminal/stop.js';
import { shown } from '../terminal/table.js';

const EXAMPLES = `
It begins with the events that the broker still holds, and takes none away from another program on the same URI.

Examples:
  softnet events @fleet.uri DoorOpened Temperature
  softnet events @fleet.uri Temperature --service kitchen --json`;

/** `softnet events`: prints events as they come. */
export function addEventsCommand(program: Command): void {
  const command = program
    .command('events')
    .description("print the site's events of these names as they come")
    .usage('[options] [client-uri] <name...>')
    .argument('[client-uri]', `the client's URI, ${URI_SOURCES}`)
    .argument('[name...]', 'the names of the events');
  addClientFlags(command).addHelpText('after', EXAMPLES).action(events);
}

async function events(first: string | undefined, rest: string[], flags: ClientFlags, command: Command): Promise<void> {
  const output = new Output(command);
  const isUri =
    first === undefined || !process.env.SOFTNET_URI || first.includes('://') || uriFileIn(first) !== undefined;
  const names = new Set(isUri ? rest : [first, ...rest]);
  if (names.size === 0) throw new UsageError('give the URI, and then the name of at least one event');
  const client = await (await prepareClients(isUri ? first : undefined, flags, output))();
  const stopped = stopRequested();
  const unread = new Promise((resolve) => process.stdout.once('error', resolve));
  const format = command.optsWithGlobals<GlobalFlags>().json ? await jsonFormat() : await treeFormat();

  async function subscribe(): Promise<never> {
    const only = flags.service === undefined ? undefined : chosenService(client, flags);
    // The first events may come while other names are still being subscribed to, and one of those may be wrong.
    const subscribed = Promise.all([...names].map((name) => fromUserInput(() => client.subscribe(name, print))));
    const ready = subscribed.then(() => {
      output.print({ event: 'ready' });
      output.info(`waiting for ${[...names].join(', ')}`);
    });
    async function print(event: RemoteEvent): Promise<void> {
      await ready.catch(() => {});
      if (only && event.serviceId !== only.getId()) return;
      const text = `${format(event, hostnameOf(client, event))}\n`;
      // Awaited, so that a slow reader holds the broker back and loses nothing.
      // A failed write ends the command with this event unfinished, so that the next run with --state begins with it.
      await new Promise<void>((resolve) => process.stdout.write(text, (error) => error || resolve()));
    }
    await ready;
    return new Promise(() => {});
  }

  try {
    const failed = new Promise((_, reject) =>
      stayOnline(client, output, () => void subscribe().catch(reject)).catch(reject),
    );
    await Promise.race([stopped, unread, failed]);
  } finally {
    await client.close();
  }
}

type Format = (event: RemoteEvent, hostname: string) => string;

async function jsonFormat(): Promise<Format> {
  const { plainValue } = await import('../asn1/values.js');
  return (event, hostname) => {
    const { name, category, serviceId, createdDate, age, missed, isNull } = event;
    const about = { event: 'event', name, hostname, serviceId, category, createdDate, age, missed, isNull };
    try {
      return JSON.stringify({ ...about, arguments: plainValue(bytesOf(event)) });
    } catch (error) {
      return JSON.stringify({ ...about, arguments: null, error: explain(error) });
    }
  };
}

async function treeFormat(): Promise<Format> {
  const { textLines } = await import('../asn1/tree.js');
  return (event, hostname) => {
    const notes = `${event.isNull ? ' (withdrawn)' : ''}${event.missed > 0 ? ` (after ${event.missed} that were lost)` : ''}`;
    const lines = [`${event.createdDate.toISOString()} ${shown(hostname)} ${shown(event.name)}${notes}`];
    try {
      if (event.arguments.hasNext()) {
        for (const line of textLines({ number: 1, decode: () => bytesOf(event) })) lines.push(line);
      }
    } catch (error) {
      lines.push(explain(error));
    }
    return lines.join('\n  ');
  };
}

function bytesOf({ arguments: { element, limit } }: RemoteEvent): Uint8Array {
  return element.bytes.subarray(0, limit);
}

function hostnameOf(client: ClientEndpoint, { serviceId }: RemoteEvent): string {
  return client.findService(serviceId)?.getHostname() ?? `#${serviceId}`;
}
