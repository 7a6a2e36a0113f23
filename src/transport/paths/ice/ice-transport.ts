import { isMainThread } from 'node:worker_threads';
import type { IceServer as NativeServer, PeerConnection, RtcConfig } from 'node-datachannel';
import type { PathStep } from '../../../protocol/link-messages.js';
import { messageOf } from '../../../protocol/violation.js';
import { systemClock } from '../../clock.js';
import { bindAddressOf } from '../addresses.js';
import type { Attempt, AttemptHost, DirectSettings, DirectTransport } from '../path.js';
import { type CandidateActions, CheckOrder } from './ice-order.js';
import { IcePath } from './ice-path.js';
import { type Candidate, readCandidate, readDescription } from './ice-sdp.js';
import { serversFor } from './ice-servers.js';

/** Candidates taken from the peer in one attempt. Each makes us send packets to an address of its choice. */
const MAX_CANDIDATES = 16;

type Connect = (config: RtcConfig) => PeerConnection;

/** Direct paths over UDP, through NATs. Undefined where the native library cannot be used. */
export async function loadIceTransport(settings: DirectSettings): Promise<DirectTransport | undefined> {
  try {
    if (!isMainThread) throw new Error('its static state is not safe in worker threads');
    const { PeerConnection } = await import('node-datachannel');
    const connect: Connect = (config) => new PeerConnection('softnet', config);
    return { kind: 'ice', begin: (host) => new IceAttempt(connect, settings, host) };
  } catch (error) {
    settings.logger.info({ reason: messageOf(error) }, 'node-datachannel is not available, so there are no ice paths');
    return undefined;
  }
}

/** One peer connection's negotiation. The library cannot restart ICE, so each attempt has its own. */
class IceAttempt implements Attempt {
  readonly #settings: DirectSettings;
  readonly #host: AttemptHost;
  /** Only the client holds candidates back. */
  readonly #order: CheckOrder | undefined;
  readonly #candidates: CandidateActions;
  /** The addresses and ports of the peer's candidates. */
  readonly #seen = new Set<string>();
  /** Candidates wait here until the library has the description, as it would throw. */
  #early: Candidate[] | undefined = [];
  #remoteSdp: string | undefined;
  #path: IcePath | undefined;
  #state: 'negotiating' | 'established' | 'closed' = 'negotiating';

  constructor(connect: Connect, settings: DirectSettings, host: AttemptHost) {
    this.#settings = settings;
    this.#host = host;
    const actions: CandidateActions = {
      announce: ({ line }) => this.#signal({ type: 'iceCandidate', value: line }),
      check: (candidate) => this.#try(() => this.#path?.check(candidate)),
    };
    this.#order = host.role === 'client' ? new CheckOrder(systemClock, actions) : undefined;
    this.#candidates = this.#order ?? actions;
    serversFor(settings, host.number).then(
      (servers) => this.#try(() => this.#start(connect, servers)),
      (error: unknown) => this.#fail(messageOf(error)),
    );
  }

  receive(step: PathStep): void {
    this.#try(() => {
      if (step.type === 'iceCandidate') this.#takeCandidate(step.value);
      else if (step.type === 'iceDescription') this.#takeDescription(step.value);
    });
  }

  close(): void {
    if (this.#state === 'negotiating') this.#path?.close();
    this.#state = 'closed';
    this.#order?.stop();
  }

  #start(connect: Connect, iceServers: NativeServer[]): void {
    const { loopbackOnly, portRange, logger } = this.#settings;
    const bindAddress = bindAddressOf(this.#settings);
    const path: IcePath = new IcePath(
      connect({ iceServers, bindAddress, portRangeBegin: portRange?.[0], portRangeEnd: portRange?.[1] }),
      {
        description: (sdp) => this.#signal({ type: 'iceDescription', value: sdp }),
        candidate: (line) => {
          const candidate = readCandidate(line, loopbackOnly);
          if (candidate) this.#candidates.announce(candidate);
        },
        opened: () => {
          this.#state = 'established';
          this.#order?.stop();
          this.#host.established(path);
        },
        failed: (reason) => this.#fail(reason),
      },
      logger,
    );
    this.#path = path;
    if (this.#host.role === 'client') path.offer();
    this.#applyDescription();
  }

  #takeDescription(text: string): void {
    if (this.#remoteSdp !== undefined) return;
    // The client sends the DTLS hello; CheckOrder says why.
    const description = readDescription(text, this.#host.role === 'client' ? 'passive' : 'active');
    if (!description) throw new Error('the description from the peer is malformed');
    this.#remoteSdp = description.sdp;
    for (const line of description.candidates) this.#takeCandidate(line);
    this.#applyDescription();
  }

  #applyDescription(): void {
    if (!this.#path || this.#remoteSdp === undefined) return;
    if (this.#host.role === 'client') this.#path.accept(this.#remoteSdp);
    else this.#path.answer(this.#remoteSdp);
    this.#order?.answered();
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const candidate of early) this.#candidates.check(candidate);
  }

  #takeCandidate(line: string): void {
    const candidate = readCandidate(line, this.#settings.loopbackOnly);
    if (!candidate) return;
    const key = `${candidate.address} ${candidate.port}`;
    if (this.#seen.has(key) || this.#seen.size >= MAX_CANDIDATES) return;
    this.#seen.add(key);
    if (this.#early) this.#early.push(candidate);
    else this.#candidates.check(candidate);
  }

  #signal(step: PathStep): void {
    if (this.#state === 'negotiating') this.#host.signal(step);
  }

  #try(step: () => void): void {
    if (this.#state !== 'negotiating') return;
    try {
      step();
    } catch (error) {
      this.#fail(messageOf(error));
    }
  }

  #fail(reason: string): void {
    if (this.#state !== 'negotiating') return;
    this.close();
    this.#host.failed(reason);
  }
}
