import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import type { Logger } from '../../protocol/logger.js';
import type { AdminTokens } from '../admin/admin-tokens.js';
import type { Dispatcher } from '../admin/dispatcher.js';
import type { BrokerLimits } from '../core/limits.js';
import type { Monitor } from '../core/monitor.js';
import type { Gateway } from '../login/gateway.js';
import type { Sites } from '../sites/sites.js';
import type { Store } from '../store/store.js';
import type { ListenerHandlers, Visitor } from '../wire/listener.js';
import type { Lobby } from '../wire/lobby.js';
import { adminRoutes, type GuardedEnv } from './admin-routes.js';
import { consoleRoutes } from './console.js';
import type { Readings } from './metrics.js';
import { guardToken } from './token-guard.js';

/** The paths that are kept for HTTP. A WebSocket may use any other. */
const HTTP_PATH = /^\/(healthz|metrics|console|api)([/?]|$)/;

const UPGRADE_HINT =
  'This is a softnet broker, and this path takes WebSockets.\n' +
  'A reverse proxy must use HTTP/1.1 and pass on the Upgrade and Connection headers.\n';

/** What the HTTP routes need. */
export interface HttpContext {
  /** The path of the public URL, which a reverse proxy may or may not have stripped. */
  readonly prefix: string;
  readonly tokens: AdminTokens;
  readonly dispatcher: Dispatcher;
  readonly gateway: Gateway;
  readonly store: Store;
  readonly sites: Sites;
  readonly logger: Logger;
  readonly limits: BrokerLimits;
  readonly lobby: Lobby;
  readonly monitor: Monitor;
  readings(): Readings;
}

/** Everything that the broker serves on its TCP port. */
export function httpHandlers(parts: HttpContext): ListenerHandlers {
  const { prefix, dispatcher, gateway, store, sites, logger, lobby } = parts;
  const visitors = new WeakMap<IncomingMessage, Visitor>();
  const app = new Hono<GuardedEnv>();
  app.get('/healthz', async (context) => {
    if (sites.obstacle) return context.text(`${sites.obstacle}\n`, 503);
    await store.check();
    return context.text('ok\n');
  });
  const guard = guardToken(visitors, parts);
  app.use('/api/*', guard);
  app.use('/metrics', guard);
  app.get('/metrics', async (context) => {
    // A broker that is never scraped does not pay for prom-client or its watch on the event loop.
    const { renderMetrics } = await import('./metrics.js');
    const { text, type } = await renderMetrics(parts.readings());
    return context.body(text, 200, { 'Content-Type': type });
  });
  app.route(
    '/api',
    adminRoutes((context) =>
      dispatcher.lineFor(`http ${visitors.get(context.env.incoming)?.address}`, context.var.caller),
    ),
  );
  app.route('/', consoleRoutes());
  app.notFound((context) =>
    context.req.path.replace(/\/$/, '') === prefix || context.req.path === '/'
      ? context.text(UPGRADE_HINT, 426, { Upgrade: 'websocket', Connection: 'Upgrade, close' })
      : context.text('This is a softnet broker. It has nothing at this path.\n', 404),
  );
  app.onError((error, context) => {
    logger.error({ err: error }, 'failed to serve an HTTP request');
    return context.text('The broker cannot serve at the moment.\n', 503);
  });
  // A library must leave the globals of its host program alone.
  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });

  const withoutPrefix = (url = '/'): string => {
    const rest = url.slice(prefix.length);
    return url.startsWith(prefix) && HTTP_PATH.test(rest) ? rest : url;
  };
  return {
    request(request: IncomingMessage, response: ServerResponse, visitor: Visitor): void {
      visitors.set(request, visitor);
      request.url = withoutPrefix(request.url);
      void listener(request, response);
    },
    upgrade(request, socket, head, visitor): void {
      const isPublicPath = request.url === prefix || request.url === `${prefix}/`;
      if (!isPublicPath && HTTP_PATH.test(withoutPrefix(request.url))) turnAway(socket, '400 Bad Request');
      else if (lobby.identify(visitor.tcp, visitor.address)) gateway.accept(request, socket, head, visitor);
      else turnAway(socket, '429 Too Many Requests\r\nRetry-After: 1');
    },
  };
}

function turnAway(socket: Duplex, head: string): void {
  socket.on('error', () => {});
  socket.end(`HTTP/1.1 ${head}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`, () => socket.destroy());
}
