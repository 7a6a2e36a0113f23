/** A socket's path and its traffic so far. */
export interface SocketStats {
  readonly path: 'tcp' | 'udp' | 'ice' | 'proxy';
  /** The path's smoothed round trip, from end to end. */
  readonly rttMs: number;
  /** Payload only. */
  readonly bytesSent: number;
  readonly bytesReceived: number;
}

/** What a `DatagramSocket` counts besides. */
export interface DatagramStats extends SocketStats {
  readonly datagramsSent: number;
  readonly datagramsReceived: number;
  /** Those that this end dropped for lack of room, in either direction. Loss on the way is not counted. */
  readonly datagramsDropped: number;
}
