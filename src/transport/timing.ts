/** The intervals that the parts of an endpoint share, in milliseconds. Those that users can set are in `options.ts`. */
export const Timing = {
  /** Dialling the broker, and then logging in, may each stall this long. */
  dial: 15_000,
  /** After a lost connection or a time-out. A broker that a fleet is dialling is slow, and giving up wastes its work. */
  patientDial: 45_000,
  firstReconnect: 500,
  maxReconnect: 30_000,
  maxReconnectWithLinks: 1500,
  /** A service that has been refused tries again after this long at most, and then ever more slowly. */
  firstComeback: 10_000,
  maxComeback: 900_000,
  /** How long a starting endpoint waits for a predecessor to let go of its state folder, and how often it looks. */
  handover: 3000,
  handoverPoll: 200,
  /** How long the broker has to answer when a silent proxy path puts it in doubt. */
  brokerCheck: 3000,
  /** The same, on a line that other traffic shows to be alive or slow. */
  slowBrokerCheck: 30_000,
  /** How long a broker connection may take to close politely. */
  brokerClose: 500,
  /** How often the host's own addresses are compared while a link is open. */
  addressPoll: 2000,

  /** How often a socket that was read to its end looks whether its handler is only waiting for it to close. */
  handlerCheck: 250,
  /** How long that handler may write nothing if it began to listen for the close after reading, and if before. */
  awaitedClose: 1000,
  watchedClose: 30_000,

  /** The first wait for a new route to answer; it doubles with each try. */
  firstRouteWait: 2000,
  maxRouteWait: 16_000,
  /** A proxy path that stays silent this long gets a new route. */
  routeSilence: 10_000,
  /** A service gives a client this long to finish the handshake. */
  admission: 20_000,
  /** How often a service with several links adds up what they hold. */
  memoryCheck: 250,
  /** A link with no connection and no request closes after this long. */
  linkIdle: 60_000,
  /** How long a closing endpoint waits for written data to be acknowledged. */
  drain: 1000,

  /** An unanswered path is probed this often, or every two round trips if that is longer. */
  probeRetry: 250,
  /** An unanswered path is given up after this long, or four round trips. SCTP needs 1 s for three losses in a row. */
  silence: 1400,
  maxSilence: 10_000,
  /** How long packets that complete no record keep a path alive. The largest record takes 8 s at 64 kbit/s. */
  unprovenProgress: 30_000,
  probeWhileBusy: 700,
  probeWhileSilent: 1000,
  probeWhileIdle: 5000,
  /** For the proxy while a direct path does the work. */
  probeStandby: 20_000,
  /** A link that has carried no payload for this long is quiet: it tries for no path, and probes only to keep them. */
  quietAfter: 30_000,
  /** Under the 30 s for which many NATs keep a UDP mapping. */
  probeWhileQuiet: 25_000,
  /** The broker connection has its own heartbeat, so a quiet link needs next to none on a proxy that it does not use. */
  probeQuietStandby: 600_000,
  /** How often a path that may drop large datagrams, and carries some, must carry a probe as large. */
  probeFullSize: 5000,
  /** A path that has failed under load is passed over for this long; twice as long each time. */
  firstProbation: 2000,
  maxProbation: 300_000,
  ackDelay: 25,
  firstResend: 1000,
  maxResend: 4000,

  /** One attempt at a direct path, its first probe included. */
  attempt: 10_000,
  firstAttemptGap: 500,
  /** The gap doubles up to this, and later stays a tenth of the time for which attempts have failed. */
  attemptGap: 15_000,
  maxAttemptGap: 300_000,
  /** How long a kind of path is tried alone, on top of three round trips, before one that would only stand in for it. */
  headStart: 1000,
  /** How long a closed UDP connection waits for datagrams that its end overtook, on top of two round trips. */
  flowLinger: 100,
} as const;
