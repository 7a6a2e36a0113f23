import type { LinkContext } from '../endpoint/link-context.js';
import type { MembershipUser } from '../endpoint/user.js';
import type { LinkEnd } from '../protocol/link-messages.js';
import type { ClientIdentity } from '../protocol/route-messages.js';
import { messageOf } from '../protocol/violation.js';
import { systemClock, type Timer } from '../transport/clock.js';
import { answerHandshake, type HandshakeSide } from '../transport/link/handshake.js';
import type { Link } from '../transport/link/link.js';
import type { Multiplexer } from '../transport/link/multiplexer.js';
import type { ProxyPath } from '../transport/paths/proxy/proxy-path.js';
import { Timing } from '../transport/timing.js';
import { budgetFor } from './link-memory.js';
import { RequestGate } from './request-gate.js';
import type { RequestServer } from './request-server.js';

/** What a service's links share. */
export interface ClientLinkHost {
  readonly context: LinkContext;
  serve(link: ClientLink, channels: Multiplexer): RequestServer;
  /** The client has proved that it holds its key and is there now. */
  admitted(link: ClientLink): void;
  closed(link: ClientLink): void;
}

/** A service's link to one run of one client, from the handshake on. */
export class ClientLink {
  readonly id: Uint8Array;
  readonly client: ClientIdentity;
  readonly user: MembershipUser;
  readonly #host: ClientLinkHost;
  readonly #firstPath: ProxyPath;
  readonly #deadline: Timer;
  readonly #gate = new RequestGate();
  #open: { link: Link; server: RequestServer } | undefined;

  constructor(
    side: HandshakeSide,
    client: ClientIdentity,
    user: MembershipUser,
    path: ProxyPath,
    host: ClientLinkHost,
  ) {
    this.id = side.identity.linkId;
    this.client = client;
    this.user = user;
    this.#host = host;
    this.#firstPath = path;
    this.#deadline = systemClock.after(Timing.admission, () => this.close('Lost', 'the handshake was never finished'));
    path.start({
      record: (record) => {
        try {
          this.#answer(side, record);
        } catch (error) {
          // The broker connection, which all clients share, must not pay for this one.
          host.context.settings.logger.error({ error: messageOf(error) }, 'a handshake failed');
          path.close('Violation');
          this.close('Lost', 'an internal error');
        }
      },
      progress: () => {},
      closed: () => this.#closed(),
    });
  }

  /** Whether the client's first message has yet to come, so that there is no link. */
  get isAwaited(): boolean {
    return this.#open === undefined;
  }

  /** What it holds outside its budget: messages and records that the client has not taken. */
  get heldBytes(): number {
    return this.#open?.link.heldBytes ?? 0;
  }

  /** Takes a new route. False if there is no link to resume. */
  resume(path: ProxyPath): boolean {
    this.#open?.link.addPath(path);
    return this.#open !== undefined;
  }

  /** The user's roles have changed. */
  enforce(): void {
    this.#open?.server.enforce();
  }

  /** The client may have lost its access. Its new requests wait until the function that is returned is called. */
  doubt(): () => void {
    return this.#gate.hold();
  }

  /** No verdict will be heard any more, so no request is served that has not begun, not even one that waits. */
  stopServing(): void {
    this.#gate.shut();
  }

  /** Makes room for other links. */
  evict(): void {
    const detail = 'the links of this service held too much memory, and this one the most';
    const { logger } = this.#host.context.settings;
    logger.warn({ clientId: this.client.id, bytes: this.heldBytes }, `closed a link: ${detail}`);
    this.close('Lost', detail);
  }

  close(reason: LinkEnd, detail: string): void {
    if (this.#open) {
      this.#open.link.close(reason, detail);
      return;
    }
    this.#firstPath.close(reason === 'Revoked' ? 'AccessDenied' : 'Interrupted');
    this.#closed();
  }

  #answer(side: HandshakeSide, hello: Buffer): void {
    const path = this.#firstPath;
    const agreement = answerHandshake(side, hello);
    if (typeof agreement === 'string') {
      path.close(agreement);
      this.#closed();
      return;
    }
    path.send(agreement.reply);
    const link = this.#host.context.createLink('service', agreement, path, {
      confirmed: () => {
        this.#deadline.cancel();
        this.#host.admitted(this);
      },
      message: (message) => this.#gate.receive(message),
      pathChanged: () => {},
      progressed: () => {},
      closed: () => this.#closed(),
    });
    link.channels.drawOn(budgetFor(this.user));
    const server = this.#host.serve(this, link.channels);
    this.#gate.open(link.channels, server);
    this.#open = { link, server };
    link.addPath(path);
  }

  #closed(): void {
    this.#deadline.cancel();
    this.#gate.close();
    this.#open?.server.close();
    this.#host.closed(this);
  }
}
