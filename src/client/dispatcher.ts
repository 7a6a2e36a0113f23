import type { LinkContext } from '../endpoint/link-context.js';
import { encodeKey } from '../endpoint/state/key-file.js';
import { KeyMismatchSoftnetException, type SoftnetException } from '../protocol/exceptions.js';
import type { RemoteService } from './remote-service.js';
import type { Request } from './request.js';
import { ServiceLink, type ServiceLinkHost, unreachable } from './service-link.js';

/** Takes each of a client's requests to the link for its service, and opens that link for the first. */
export class Dispatcher implements ServiceLinkHost {
  readonly context: LinkContext;
  readonly p2pWaitMs: number;
  readonly isOnline: () => boolean;
  readonly #links = new Map<RemoteService, ServiceLink>();

  constructor(context: LinkContext, p2pWaitMs: number, isOnline: () => boolean) {
    this.context = context;
    this.p2pWaitMs = p2pWaitMs;
    this.isOnline = isOnline;
  }

  submit(service: RemoteService, request: Request): void {
    const { info } = service;
    const existing = this.#links.get(service);
    if (request.isSettled) return;
    const usable = existing && (existing.isDirect || service.online) ? existing : undefined;
    const key = usable ? usable.peerKey : service.online && info?.publicKey;
    if (!key || !info) request.fail(unreachable(this.isOnline()));
    // For each request, since a name may pass to another service while a link to that one is open.
    else if (!this.context.settings.trusts(encodeKey(key), info.hostname)) {
      const message = `the key of service "${info.hostname}", ${encodeKey(key)}, is not a trusted one`;
      request.fail(new KeyMismatchSoftnetException(message));
    } else if (usable) usable.submit(request);
    else {
      const link = new ServiceLink(service, info, key, this);
      this.#links.set(service, link);
      link.submit(request);
      link.refresh();
    }
  }

  serviceChanged(service: RemoteService): void {
    this.#links.get(service)?.refresh();
  }

  /** The client has come online, or is online no longer. */
  clientChanged(): void {
    for (const link of this.#links.values()) link.refresh();
  }

  cancel(error: SoftnetException): void {
    for (const link of this.#links.values()) link.cancel(error);
    this.#links.clear();
  }

  closed(link: ServiceLink): void {
    if (this.#links.get(link.service) === link) this.#links.delete(link.service);
  }
}
