const KiB = 1024;

/** The version of the broker protocol that this release speaks. */
export const PROTOCOL_VERSION = 1;

/** The version of the link protocol that this release speaks. */
export const LINK_VERSION = 1;

/** Sizes and counts that every party relies on. Sizes are in bytes. */
export const Limits = {
  sessionTag: 128,
  procedureData: 64 * KiB,
  procedureError: 4 * KiB,
  eventArguments: 16 * KiB,
  eventQueueSize: 100_000,
  eventLifetimeSeconds: 30 * 24 * 3600,
  datagram: 65_507,
  virtualPort: 2 ** 31 - 1,
  /** One answer to `listPorts`, and how many of them make a list at most. */
  portPage: 64 * KiB,
  portPages: 128,
  nameLength: 256,
  /** Roles, and events, in one site structure. */
  declarations: 256,
  /** Entries in one message that carries a list. */
  listPart: 200,
  /** All that an endpoint may send before it is welcomed, and so the bound of an encoded site structure. */
  login: 64 * KiB,
  /** One WebSocket message, in either direction. */
  brokerMessage: 1024 * KiB,
  /** A record: its header and the largest Noise message. */
  record: 7 + 65_535,
  /** The interval between heartbeats that an endpoint may ask for. */
  minPingMs: 50,
  maxPingMs: 3_600_000,
} as const;
