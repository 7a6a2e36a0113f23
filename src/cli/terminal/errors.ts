/** The command line itself is wrong: exit status 2. Any other error gives 1. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

const NEW_URI = "check the URI, or ask the broker's administrator for a new one";

/** What to do about each `code`, whether softnet's or the system's. */
const REMEDIES: Readonly<Record<string, string>> = {
  PasswordNotMatched: NEW_URI,
  ClientNotRegistered: NEW_URI,
  ServiceNotRegistered: NEW_URI,
  DuplicateLogin: 'give each running process a URI of its own',
  IncompatibleProtocolVersion: 'upgrade softnet on the older side',
  ServiceTypeConflict: "the site belongs to another program, so use one made by 'softnet admin pair'",
  SiteStructureMismatch: "ask the broker's administrator to apply this service's structure",
  SiteDisabled: "ask the broker's administrator to enable the site",
  Disabled: "ask the broker's administrator to enable the account",
  AccessDenied: "ask the broker's administrator for access",
  NetworkError: "check that the broker is running, and the URI's host, port and pin",
  ClientOffline: 'check that the broker is running and reachable',
  ServiceOffline: "check that the device is on and runs its service, such as 'softnet expose'",
  PortUnreachable: 'check which virtual ports the device exposes',
  ServiceBusy: 'try again later',
  TimeoutExpired: "check the device's network and try again",
  ConnectionAttemptFailed: 'check --path on both sides: only auto falls back to the broker',
  KeyMismatch: 'check --trust on both sides, and that the peer keeps its key with --state',
  ConnectionReset: "check that the target on the device is running, and see the device's log",
  ConnectionLost: 'check the network on both sides and connect again',
  PersistenceIO: 'check the folder given with --state',
  EADDRINUSE: 'stop the program that uses the port, or choose another',
  EADDRNOTAVAIL: 'use an address of this machine',
  EACCES: 'check the permissions (ports below 1024 need privileges)',
  ECONNREFUSED: 'check that a program listens there',
  ENOENT: 'check the path',
  ENOTFOUND: 'check the host name',
};

/** The same for an `AdminError`, whose codes are a set of their own. */
const ADMIN_REMEDIES: Readonly<Record<string, string>> = {
  AlreadyExists: 'choose another name',
  Unauthorized: 'check the admin URI',
  KeyMismatch: 'check the admin URI',
  Unreachable: 'check that the broker is running',
};

/** The flag behind each option with which a message of the library may begin. */
const FLAGS: ReadonlyMap<string, string> = new Map([
  ['handOffSeconds', '--hand-off-seconds'],
  ['nats', '--nats'],
  ['database', '--database'],
  ['publicUrl', '--public-url'],
  ['tls.cert', '--cert'],
  ['tls.key', '--key'],
  ['trustProxy', '--trust-proxy'],
]);

/** One line with the cause of `error` and, where one is known, its remedy. */
export function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const cause = error.message.replace(/\.$/, '');
  const code = codeOf(error) ?? codeOf(error.cause) ?? '';
  const remedy = (error.name === 'AdminError' ? ADMIN_REMEDIES : REMEDIES)[code];
  if (remedy === undefined) return cause;
  // A message with a semicolon has brought its own remedy.
  const [problem = '', ...own] = cause.split('; ');
  return `${problem}${cause.includes(code) ? '' : ` (${code})`}; ${own.join('; ') || remedy}`;
}

/** An error that says what was being attempted, and keeps the remedy of its cause. */
export function failure(attempt: string, cause: unknown): Error {
  return new Error(`${attempt}: ${cause instanceof Error ? cause.message : cause}`, { cause });
}

/** The `code` of a softnet exception or a system error. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** Runs `build` on the user's input. The library refuses bad input in these three ways; here that is wrong usage. */
export async function fromUserInput<T>(build: () => T | Promise<T>): Promise<T> {
  try {
    return await build();
  } catch (error) {
    const badInput = error instanceof TypeError || error instanceof RangeError || codeOf(error) === 'InvalidInput';
    if (!badInput) throw error;
    throw new UsageError((error as Error).message.replace(/^[\w.]+/, (option) => FLAGS.get(option) ?? option));
  }
}
