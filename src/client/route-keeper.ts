import { randomBytes } from 'node:crypto';
import type { LinkContext } from '../endpoint/link-context.js';
import type { RouteEnd } from '../protocol/route-messages.js';
import { messageOf } from '../protocol/violation.js';
import { Backoff } from '../transport/backoff.js';
import { systemClock, type Timer } from '../transport/clock.js';
import { type Agreement, offerHandshake } from '../transport/link/handshake.js';
import type { PathChange } from '../transport/link/path-set.js';
import type { ProxyPath } from '../transport/paths/proxy/proxy-path.js';
import { Timing } from '../transport/timing.js';

/** What a route keeper reports. */
export interface RouteKeeperHost {
  /** Whether the broker has both ends online, so that a route is worth asking for. */
  canRoute(): boolean;
  /** The handshake, which left at `sentAt`, has succeeded. */
  agreed(agreement: Agreement, path: ProxyPath, sentAt: number): void;
  /** A new route for the existing link. */
  resumed(path: ProxyPath): void;
  /** The link cannot be made, or cannot go on. */
  refused(reason: RouteEnd): void;
}

/** Gets a client's link its route through the broker, with the handshake, and a new one whenever that route fails. */
export class RouteKeeper {
  readonly #context: LinkContext;
  readonly #serviceId: number;
  readonly #serviceKey: Uint8Array;
  readonly #host: RouteKeeperHost;
  readonly #patience = new Backoff(2 * Timing.firstRouteWait);
  readonly #pause = new Backoff(100);
  /** Known once the handshake has succeeded. */
  #linkId: Uint8Array | undefined;
  #path: ProxyPath | undefined;
  #timer: Timer | undefined;
  #provenAt = Infinity;

  constructor(context: LinkContext, serviceId: number, serviceKey: Uint8Array, host: RouteKeeperHost) {
    this.#context = context;
    this.#serviceId = serviceId;
    this.#serviceKey = serviceKey;
    this.#host = host;
  }

  /** Asks for a route now, in place of any that there is. */
  open(): void {
    this.#guard(() => this.#open());
  }

  #open(): void {
    this.stop();
    const { uplink, welcome } = this.#context;
    const { connection } = uplink;
    if (!connection || !welcome || !this.#host.canRoute()) return;
    // Each try at a handshake is a link of its own, so the service never sees two beginnings of one.
    const linkId = this.#linkId ?? randomBytes(16);
    const request = { serviceId: this.#serviceId, linkId, resume: this.#linkId !== undefined };
    const path = connection.openRoute(request, (reason) => path === this.#path && this.#ended(reason));
    this.#path = path;
    this.#reopenAfter(this.#patience.next(Timing.maxRouteWait), true);
    if (request.resume) {
      this.#host.resumed(path);
      return;
    }
    const identity = { siteId: welcome.siteId, serviceId: this.#serviceId, clientId: welcome.accountId, linkId };
    const offer = offerHandshake(this.#context.side(identity, this.#serviceKey));
    if (typeof offer === 'string') {
      this.#host.refused(offer);
      return;
    }
    const sentAt = systemClock.now();
    path.start({
      record: (record) =>
        this.#guard(() => {
          const agreement = offer.finish(record);
          if (typeof agreement === 'string') return this.#host.refused(agreement);
          this.#linkId = linkId;
          this.#host.agreed(agreement, path, sentAt);
        }),
      progress: () => {},
      closed: () => {},
    });
    path.send(offer.hello);
  }

  /** What the link has found out about its proxy path. */
  pathChanged(change: PathChange): void {
    if (change === 'silent') this.#reopenAfter(Timing.routeSilence, false);
    else if (change === 'closed' && this.#path && !this.#path.isOpen) this.#reopenAfter(this.#nextPause(), false);
    else if (change === 'proven' || change === 'revived') {
      this.#timer?.cancel();
      this.#patience.reset();
      this.#provenAt = systemClock.now();
    }
  }

  /** Gives the route up and asks for no other. */
  stop(): void {
    const path = this.#path;
    this.#path = undefined;
    this.#timer?.cancel();
    path?.discard();
  }

  /** What a handshake throws ends this link, and not the broker connection that all links share. */
  #guard(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#context.settings.logger.error({ error: messageOf(error) }, 'a handshake failed');
      this.#host.refused('Violation');
    }
  }

  #ended(reason: RouteEnd): void {
    const passing = reason === 'Interrupted' || (this.#linkId && (reason === 'ServiceOffline' || reason === 'Busy'));
    if (!passing) this.#host.refused(reason);
    // Once there is a link, it reports the closed path.
    else if (!this.#linkId) this.#reopenAfter(this.#nextPause(), false);
  }

  #nextPause(): number {
    if (systemClock.now() - this.#provenAt > Timing.routeSilence) this.#pause.reset();
    this.#provenAt = Infinity;
    return this.#pause.next(Timing.firstRouteWait);
  }

  #reopenAfter(ms: number, doubtBroker: boolean): void {
    this.#timer?.cancel();
    this.#timer = systemClock.after(ms, () => {
      if (doubtBroker) this.#context.uplink.connection?.check();
      this.open();
    });
  }
}
