import type { PathKind, PathStep } from '../../protocol/link-messages.js';
import type { Logger } from '../../protocol/logger.js';

/** One record, in pieces that belong end to end. They are never changed, so a path may hold on to them. */
export type RecordParts = readonly Buffer[];

/** The address of the other end of a path. */
export interface SocketAddress {
  readonly address: string;
  readonly port: number;
  readonly family: 'IPv4' | 'IPv6';
}

/** What a path reports to the link that uses it. None of these throws. */
export interface PathSink {
  /** A whole record, valid only during the call. `lossy`: it came by the path's unordered, unreliable lane. */
  record(record: Buffer, lossy: boolean): void;
  /** The peer was heard, though no record may be whole yet. */
  progress(): void;
  /** From a path with `pacing`: it has room again. Never called from inside a call to the path. */
  refill?(): void;
  /** The path has ended by itself; called once at most, and never from inside a call to the path. */
  closed(): void;
}

/** What a path that knows its line tells the link, which then needs no window of its own. */
export interface Pacing {
  /** Whether it is about to run out of reliable records. */
  readonly hasRoom: boolean;
  /** The size of record that suits the line's rate. */
  readonly recordSize: number;
}

/** Carries records between the two ends of a link, whole and in order, and knows nothing of their contents. */
export interface Path {
  readonly kind: PathKind;
  readonly remoteAddress: SocketAddress;
  /** Bytes that were sent but still wait in this process. */
  readonly backlog: number;
  /** The memory that it holds, where the peer can make that large. */
  readonly heldBytes?: number;
  readonly pacing?: Pacing;
  /** On the proxy: the address at which the broker sees the peer, once the peer has let it say so. */
  readonly peerAddress?: string | undefined;
  /** On the proxy: lets the broker tell the peer at which address it sees this end. */
  showAddress?(): void;
  /** Starts reporting. Called once, in the same tick in which the path is handed over. */
  start(sink: PathSink): void;
  /** Never throws or refuses; the link watches `backlog`. A `lossy` record may be lost or overtake others. */
  send(record: RecordParts, lossy: boolean): void;
  /** Repeatable. What was sent gets a brief chance to leave; within a second nothing holds the process open. */
  close(): void;
}

/** The paths that do not cross the broker. */
export type DirectKind = Exclude<PathKind, 'proxy'>;

/** A STUN or TURN server. */
export interface IceServer {
  readonly protocol: 'stun' | 'turn';
  readonly host: string;
  readonly port: number;
  readonly username?: string;
  readonly password?: string;
}

/** What an endpoint knows about its own network. */
export interface DirectSettings {
  /** The broker is on loopback, so nothing may be sent to, or listened for on, any other address. */
  readonly loopbackOnly: boolean;
  readonly bindAddress: string | undefined;
  /** The first and the last local port to use. */
  readonly portRange: readonly [number, number] | undefined;
  /** The user's own servers. */
  readonly iceServers: readonly IceServer[];
  /** Where the broker may answer STUN, likeliest first; used in turn when `iceServers` is empty. */
  brokerStun(): readonly IceServer[];
  /** Where else it may, so that a NAT can be seen to treat two destinations alike. */
  brokerSecondStun(): readonly IceServer[];
  /** This endpoint's address as the broker saw it last. */
  observedAddress(): string | undefined;
  /** The port at which the outside would see TCP from a free local one. Rejects if that cannot be found out. */
  publicTcpPort(localAddress: string | undefined, localPort: number, signal: AbortSignal): Promise<number>;
  readonly logger: Logger;
}

/** How an attempt reaches the link. None of these throws, and after `Attempt.close` none may be called. */
export interface AttemptHost {
  /** Only the client starts attempts. */
  readonly role: 'client' | 'service';
  /** Counts from 1 on each link. */
  readonly number: number;
  /** The `Feature` bits that both ends have. */
  readonly features: number;
  /** The address at which the broker sees the peer: the only one that the peer cannot have made up. */
  peerAddress(): string | undefined;
  /** Sends a step to the other end's attempt. Steps arrive in order, but any may be lost. */
  signal(step: PathStep): void;
  /** Hands over a path, which the link now owns and will prove. A service may hand over several. */
  established(path: Path): void;
  /** The attempt cannot succeed. It need not find out by itself: the link closes it after 10 s. */
  failed(reason: string): void;
}

/** One end of one try at a direct path. */
export interface Attempt {
  /** A step from the other end, which is authenticated but may be hostile. Never throws. */
  receive(step: PathStep): void;
  /** Frees all but the paths that were handed over. Repeatable. */
  close(): void;
}

/** Makes direct paths of one kind, for all links of one endpoint. */
export interface DirectTransport {
  readonly kind: DirectKind;
  /** Whether it has turned out that this host cannot make such paths. */
  readonly isMissing?: boolean;
  /** A handshake has begun, so an attempt is likely to follow. */
  prepare?(): void;
  /** Never throws, and calls `host` only after it has returned. A service's attempt gets the first step next. */
  begin(host: AttemptHost): Attempt;
}
