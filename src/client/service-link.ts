import { sameBytes } from '../endpoint/bytes.js';
import type { LinkContext } from '../endpoint/link-context.js';
import {
  AccessDeniedSoftnetException,
  ClientOfflineSoftnetException,
  ConnectionAttemptFailedSoftnetException,
  ConnectionLostSoftnetException,
  KeyMismatchSoftnetException,
  ServiceBusySoftnetException,
  ServiceOfflineSoftnetException,
  type SoftnetException,
} from '../protocol/exceptions.js';
import type { LinkEnd, LinkMessage } from '../protocol/link-messages.js';
import type { RouteEnd } from '../protocol/route-messages.js';
import type { ServiceInfo } from '../protocol/site-messages.js';
import { ProtocolViolation } from '../protocol/violation.js';
import { Alarm, systemClock } from '../transport/clock.js';
import type { Agreement } from '../transport/link/handshake.js';
import type { Link } from '../transport/link/link.js';
import type { Path } from '../transport/paths/path.js';
import { Timing } from '../transport/timing.js';
import type { RemoteService } from './remote-service.js';
import type { Request } from './request.js';
import { RequestTable } from './request-table.js';
import { RouteKeeper } from './route-keeper.js';

/** What a client's links share besides their context. */
export interface ServiceLinkHost {
  readonly context: LinkContext;
  readonly p2pWaitMs: number;
  isOnline(): boolean;
  closed(link: ServiceLink): void;
}

/** A client's link to one run of one service, with the requests that wait for it. */
export class ServiceLink {
  readonly service: RemoteService;
  /** The only key that the handshake accepts. */
  readonly peerKey: Uint8Array;
  readonly #host: ServiceLinkHost;
  /** The service as it was when the link was made. */
  readonly #peer: ServiceInfo;
  readonly #routes: RouteKeeper;
  readonly #requests = new RequestTable(() => this.#touch());
  readonly #alarm = new Alarm(systemClock, () => this.#review());
  #link: Link | undefined;
  /** The service's login for which a route was last asked; nothing while either end is away from the broker. */
  #session: number | undefined;
  /** Until then, connections wait for a direct path. */
  #directBy = Infinity;
  #busyAt = systemClock.now();
  #closed = false;

  constructor(service: RemoteService, peer: ServiceInfo, peerKey: Uint8Array, host: ServiceLinkHost) {
    this.service = service;
    this.peerKey = peerKey;
    this.#peer = peer;
    this.#host = host;
    this.#routes = new RouteKeeper(host.context, peer.id, peerKey, {
      canRoute: () => this.#session !== undefined,
      agreed: (agreement, path, sentAt) => this.#open(agreement, path, sentAt),
      resumed: (path) => this.#link?.addPath(path),
      refused: (reason) => this.#close(routeFailure(reason), 'Lost'),
    });
    this.#alarm.by(this.#busyAt + Timing.linkIdle);
  }

  /** Whether it can serve requests without the broker. */
  get isDirect(): boolean {
    return this.#link?.isDirect ?? false;
  }

  submit(request: Request): void {
    const link = this.#link;
    if (link && this.#isReady(link, request)) this.#requests.send(request, link.channels);
    else {
      this.#requests.hold(request);
      if (!link?.proxyAllowed) link?.tryDirect();
      if (link) this.#failIfHopeless(link);
    }
  }

  /** The broker has said something new about the service, or the client has come or gone. */
  refresh(): void {
    const { info, removed } = this.service;
    if (removed || info?.id !== this.#peer.id || info.generation !== this.#peer.generation) {
      this.#close(new ServiceOfflineSoftnetException("the service's account was removed or revoked"), 'Revoked');
    } else if (!sameBytes(info.instanceId, this.#peer.instanceId)) {
      this.#close(new ServiceOfflineSoftnetException('the service has restarted'), 'Lost');
    } else {
      const session = this.#host.isOnline() ? info.session : undefined;
      const changed = session !== this.#session;
      this.#session = session;
      if (changed && session !== undefined) this.#routes.open();
      this.#failIfUnreachable();
    }
  }

  /** The client is stopping. A link that exists drains by itself. */
  cancel(error: SoftnetException): void {
    this.#session = undefined;
    this.#failRequests(error);
    if (!this.#link) this.#finish();
  }

  #open(agreement: Agreement, proxy: Path, sentAt: number): void {
    const link = this.#host.context.createLink('client', agreement, proxy, {
      confirmed: () => {},
      message: (message) => this.#receive(message),
      pathChanged: (kind, change) => {
        if (kind === 'proxy' && change !== 'failed') this.#routes.pathChanged(change);
        this.#review();
      },
      progressed: () => this.#touch(),
      closed: (reason, detail) => this.#linkClosed(reason, detail),
    });
    this.#link = link;
    this.#directBy = systemClock.now() + this.#host.p2pWaitMs;
    link.addPath(proxy, sentAt);
  }

  #isReady(link: Link, request: Request): boolean {
    if (link.isDirect) return true;
    return link.proxyAllowed && (!request.isConnection || this.#directBy === 0);
  }

  #review(): void {
    const link = this.#link;
    const now = systemClock.now();
    if (link) {
      if (now >= this.#directBy || link.isDirect || !link.isTryingDirect) this.#directBy = 0;
      else this.#alarm.by(this.#directBy);
      this.#requests.release(link.channels, (request) => this.#isReady(link, request));
      this.#failIfHopeless(link);
      this.#failIfUnreachable();
    }
    if (!this.#requests.isEmpty || link?.channels.channelCount) this.#busyAt = now;
    if (now - this.#busyAt < Timing.linkIdle) this.#alarm.by(this.#busyAt + Timing.linkIdle);
    else if (link) link.close('Idle', 'the link was idle');
    else this.#finish();
  }

  #touch(): void {
    this.#busyAt = systemClock.now();
    // Nobody is left to want the handshake.
    if (!this.#link && this.#requests.isEmpty) this.#finish();
  }

  #failIfHopeless(link: Link): void {
    if (link.proxyAllowed || link.isDirect || link.isTryingDirect) return;
    const reasons = [...link.directFailures].map(([kind, reason]) => `${kind}: ${reason}`);
    const why = reasons.join('; ') || 'the two ends allow no common kind of direct path';
    const message = `no direct path to the service, and one end forbids the proxy (${why})`;
    this.#requests.failUnsent(new ConnectionAttemptFailedSoftnetException(message));
  }

  /** What has been sent may yet be answered when the link resumes, except by a service that is known to be gone. */
  #failIfUnreachable(): void {
    if (this.#session !== undefined || this.isDirect) return;
    const error = unreachable(this.#host.isOnline());
    this.#requests.failUnsent(error);
    if (this.#host.isOnline()) this.#requests.failSent((request) => (request.isConnection ? error : undefined));
  }

  #receive(message: LinkMessage): void {
    if (message.type === 'response') this.#requests.answer(message.value);
    else if (message.type === 'request') throw new ProtocolViolation('a request from a service');
  }

  #close(error: SoftnetException, reason: LinkEnd): void {
    this.#failRequests(error);
    if (this.#link) this.#link.close(reason, error.message);
    else this.#finish();
  }

  #linkClosed(reason: LinkEnd, detail: string): void {
    if (reason === 'Revoked') this.#failRequests(new AccessDeniedSoftnetException(detail));
    else if (reason === 'Shutdown')
      this.#failRequests(new ServiceOfflineSoftnetException('the service has disconnected'));
    else {
      this.#requests.failSent((request) =>
        request.isConnection ? undefined : new ConnectionLostSoftnetException(detail),
      );
      this.#failRequests(new ConnectionAttemptFailedSoftnetException(detail));
    }
    this.#finish();
  }

  #failRequests(error: SoftnetException): void {
    this.#requests.failUnsent(error);
    this.#requests.failSent(() => error);
  }

  #finish(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#alarm.stop();
    this.#routes.stop();
    this.#host.closed(this);
  }
}

/** Why a service cannot be reached through the broker. */
export function unreachable(clientOnline: boolean): SoftnetException {
  return clientOnline
    ? new ServiceOfflineSoftnetException('the service is offline')
    : new ClientOfflineSoftnetException('the client is not online');
}

function routeFailure(reason: RouteEnd): SoftnetException {
  switch (reason) {
    case 'ServiceOffline':
      return unreachable(true);
    case 'AccessDenied':
      return new AccessDeniedSoftnetException('the service does not admit this client');
    case 'Busy':
      return new ServiceBusySoftnetException('the service or the broker has reached its limit on links');
    case 'KeyMismatch':
      return new KeyMismatchSoftnetException(
        "the service does not trust this client's key, or is not who it should be",
      );
    case 'IncompatibleVersion':
      return new ConnectionAttemptFailedSoftnetException('the service shares no link version with this client');
    case 'UnknownLink':
      return new ConnectionAttemptFailedSoftnetException('the service has given the link up');
    default:
      return new ConnectionAttemptFailedSoftnetException('the link was ended for a protocol violation');
  }
}
