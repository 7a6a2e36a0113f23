import type { HttpBindings } from '@hono/node-server';
import { type Context, Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import type { Caller } from '../admin/admin-tokens.js';
import { AdminError, HTTP_STATUS } from '../admin/error.js';
import type { AdminLine } from '../admin/methods.js';
import type { PresenceChange } from '../admin/types.js';

const MAX_BODY_BYTES = 1024 * 1024;
const KEEP_ALIVE_MS = 15_000;
/** The second keeps nginx from holding lines back; with the third, a broker that closes need not wait for the socket. */
const STREAM_HEADERS = { 'Content-Type': 'application/x-ndjson', 'X-Accel-Buffering': 'no', Connection: 'close' };

/** What a route behind the check of the admin token knows of its request. */
export interface GuardedEnv {
  Bindings: HttpBindings;
  Variables: { caller: Caller };
}

/** The answer to a call that has failed. */
export function refuse(context: Context, { code, message }: AdminError): Response {
  return context.json({ error: { code, message } }, HTTP_STATUS[code]);
}

/**
 * `POST /<method>` takes the arguments as a JSON array, and answers `{ result }` or `{ error: { code, message } }`.
 * `POST /watch` answers with a line for each change.
 */
export function adminRoutes(lineFor: (context: Context<GuardedEnv>) => AdminLine): Hono<GuardedEnv> {
  const limit = bodyLimit({
    maxSize: MAX_BODY_BYTES,
    onError: (context) => refuse(context, new AdminError('InvalidInput', 'the request is larger than 1 MiB')),
  });
  return new Hono<GuardedEnv>().post('/:method', limit, async (context) => {
    const line = lineFor(context);
    const method = context.req.param('method');
    try {
      const args: unknown = await context.req.json().catch(() => undefined);
      if (!Array.isArray(args)) throw new AdminError('InvalidInput', 'the body must be a JSON array of arguments');
      if (method !== 'watch') return context.json({ result: await line.invoke(method, args) });
      const ending = new AbortController();
      // This also tells of a caller that leaves before the answer has begun.
      const { signal } = context.req.raw;
      if (signal.aborted) ending.abort();
      signal.addEventListener('abort', () => ending.abort());
      return context.body(toLines(await line.watch(args, ending.signal), ending), 200, STREAM_HEADERS);
    } catch (error) {
      if (error instanceof AdminError) return refuse(context, error);
      throw error;
    }
  });
}

/** Takes a change only when the connection has room for it. A failure is the last line. */
function toLines(changes: AsyncIterable<PresenceChange>, ending: AbortController): ReadableStream<Uint8Array> {
  const iterator = changes[Symbol.asyncIterator]();
  return new ReadableStream({
    start: (stream) => stream.enqueue(Buffer.from('\n')),
    async pull(stream): Promise<void> {
      const send = (line: string): void => stream.enqueue(Buffer.from(`${line}\n`));
      const keepAlive = setInterval(() => ending.signal.aborted || send(''), KEEP_ALIVE_MS);
      try {
        const { done, value } = await iterator.next();
        if (done) stream.close();
        else send(JSON.stringify(value));
      } catch (error) {
        if (!(error instanceof AdminError)) throw error;
        send(JSON.stringify({ error: { code: error.code, message: error.message } }));
      } finally {
        clearInterval(keepAlive);
      }
    },
    cancel: () => ending.abort(),
  });
}
