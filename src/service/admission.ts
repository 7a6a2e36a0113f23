import { sameBytes } from '../endpoint/bytes.js';
import type { LinkContext } from '../endpoint/link-context.js';
import { encodeKey } from '../endpoint/state/key-file.js';
import type { MembershipUser } from '../endpoint/user.js';
import { inChunks } from '../protocol/chunks.js';
import { Limits } from '../protocol/limits.js';
import type { ClientIdentity, EndLinks, OfferRoute, RouteEnd } from '../protocol/route-messages.js';
import type { Multiplexer } from '../transport/link/multiplexer.js';
import type { ProxyPath } from '../transport/paths/proxy/proxy-path.js';
import type { BrokerConnection } from '../transport/uplink/connection.js';
import { ClientLink, type ClientLinkHost } from './client-link.js';
import { watchLinks } from './link-memory.js';
import type { Membership } from './membership.js';
import type { RequestServer } from './request-server.js';

const MAX_LINKS = 4096;
/** Anyone may be a guest, so guests get a link only while the rest of the room is still there for members. */
const MAX_LINKS_FOR_GUESTS = 3072;
const REVOKED = 'access was revoked';

/** Decides which clients get a link to the service, and which links may stay. */
export class Admission implements ClientLinkHost {
  readonly context: LinkContext;
  readonly serve: (link: ClientLink, channels: Multiplexer) => RequestServer;
  readonly #membership: Membership;
  readonly #byId = new Map<string, ClientLink>();
  /** By client: one link that works, and one that may replace it once its handshake proves to be no replay. */
  readonly #admitted = new Map<number, ClientLink>();
  readonly #candidates = new Map<number, ClientLink>();
  /** How many changes of access the broker has reported, and on how many of them it has given its verdict. */
  #reported = 0;
  #judged = 0;
  #checkedOn: BrokerConnection | undefined;

  constructor(context: LinkContext, membership: Membership, serve: Admission['serve']) {
    this.context = context;
    this.#membership = membership;
    this.serve = serve;
  }

  /** The broker offers a route. */
  offer(offer: OfferRoute): void {
    const path = this.context.uplink.connection?.acceptRoute(offer.route, (reason) => {
      if (reason === 'Violation') this.#byId.get(keyOf(offer.linkId))?.close('Violation', 'relay credit was exceeded');
    });
    const refusal = path && (offer.resume ? this.#resume(offer, path) : this.#begin(offer, path));
    if (refusal) path.close(refusal);
  }

  /** Access may have changed: has the broker say which links must end, and serves no new request until it has. */
  recheck(): void {
    const links = [...this.#byId.values()];
    const { connection } = this.context.uplink;
    // A connection's first check follows its login. Each later one is the broker's report of a change.
    const isReport = connection === this.#checkedOn;
    this.#checkedOn = connection;
    if (links.length === 0) this.#judged = this.#reported;
    if (!connection || links.length === 0) return;
    if (isReport) this.#reported++;
    const releases = links.map((link) => link.doubt());
    this.#check(links);
    const reported = this.#reported;
    connection.afterAnswers((answered) => {
      if (answered) this.#judged = reported;
      // A service that is cut off serves its links, unless it knows of a change. Then the next login asks again.
      if (answered || this.#judged === this.#reported) for (const release of releases) release();
    });
  }

  end(verdicts: EndLinks): void {
    for (const { linkId, reason } of verdicts) {
      const link = this.#byId.get(keyOf(linkId));
      if (reason === 'Revoked') link?.close('Revoked', REVOKED);
      else link?.close('Lost', 'the client has restarted');
    }
  }

  /** Closes what `users` have open but may no longer have. */
  enforce(users: ReadonlySet<MembershipUser>): void {
    for (const link of this.#byId.values()) {
      if (!users.has(link.user)) continue;
      if (this.#membership.userOf(link.client) === link.user) link.enforce();
      else link.close('Revoked', REVOKED);
    }
  }

  /** The service is leaving the broker. If it is stopping, nothing would end a link that began while the others drain. */
  cancelHandshakes(): void {
    for (const link of this.#candidates.values()) if (link.isAwaited) link.close('Lost', 'the service went offline');
  }

  /** The service is stopping, and hears of no more changes of access. So its links only finish what they have begun. */
  stopServing(): void {
    for (const link of this.#byId.values()) link.stopServing();
  }

  revokeAll(): void {
    for (const link of this.#byId.values()) link.close('Revoked', REVOKED);
  }

  admitted(link: ClientLink): void {
    const { id } = link.client;
    this.#candidates.delete(id);
    this.#admitted.get(id)?.close('Lost', 'the client has opened a new link');
    this.#admitted.set(id, link);
    watchLinks(this.#admitted);
  }

  closed(link: ClientLink): void {
    this.#byId.delete(keyOf(link.id));
    for (const links of [this.#admitted, this.#candidates]) {
      if (links.get(link.client.id) === link) links.delete(link.client.id);
    }
    watchLinks(this.#admitted);
  }

  /** The broker answers with those that must end, and from then on reports changes to the clients of the others. */
  #check(links: readonly ClientLink[]): void {
    for (const some of inChunks(links, Limits.listPart)) {
      const value = some.map(({ id, client }) => ({ linkId: id, client }));
      this.context.uplink.connection?.send({ type: 'checkLinks', value });
    }
  }

  #resume({ linkId, client }: OfferRoute, path: ProxyPath): RouteEnd | undefined {
    const link = this.#byId.get(keyOf(linkId));
    return link && sameClient(link.client, client) && link.resume(path) ? undefined : 'UnknownLink';
  }

  #begin({ linkId, client }: OfferRoute, path: ProxyPath): RouteEnd | undefined {
    const { settings, welcome } = this.context;
    const user = this.#membership.userOf(client);
    if (!user || !welcome) return 'AccessDenied';
    if (this.#byId.has(keyOf(linkId))) return 'Violation';
    const key = encodeKey(client.publicKey);
    if (!settings.trusts(key)) {
      settings.logger.warn({ clientId: client.id, key }, 'refused a client whose key is not trusted');
      return 'KeyMismatch';
    }
    this.#candidates.get(client.id)?.close('Lost', 'the client has started another handshake');
    const room = user.isGuest() ? MAX_LINKS_FOR_GUESTS : MAX_LINKS;
    if (this.#byId.size >= room && !this.#admitted.has(client.id)) return 'Busy';
    const identity = { siteId: welcome.siteId, serviceId: welcome.accountId, clientId: client.id, linkId };
    const link = new ClientLink(this.context.side(identity, client.publicKey), client, user, path, this);
    this.#byId.set(keyOf(linkId), link);
    this.#candidates.set(client.id, link);
    // Ahead of the handshake's reply, so that no change of access goes unreported however long the client takes.
    this.#check([link]);
    return undefined;
  }
}

function keyOf(linkId: Uint8Array): string {
  return Buffer.from(linkId).toString('hex');
}

function sameClient(a: ClientIdentity, b: ClientIdentity): boolean {
  return a.id === b.id && a.generation === b.generation && sameBytes(a.instanceId, b.instanceId);
}
