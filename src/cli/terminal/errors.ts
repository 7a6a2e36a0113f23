/** The command line itself is wrong: exit status 2. Any other error gives 1. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

/** One value of a flag is wrong. A settings file can tell its line from `flag`, and `index` among the flag's values. */
export class FlagError extends UsageError {
  readonly flag: string;
  readonly problem: string;
  readonly index: number;

  constructor(flag: string, problem: string, index = 0) {
    super(`--${flag} ${problem}`);
    this.flag = flag;
    this.problem = problem;
    this.index = index;
  }
}

const NEW_URI = "check the URI, or ask the broker's administrator for a new one";

/** What to do about each `code`, whether softnet's or the system's. */
const REMEDIES: Readonly<Record<string, string>> = {
  PasswordNotMatched: NEW_URI,
  ClientNotRegistered: NEW_URI,
  ServiceNotRegistered: NEW_URI,
  DuplicateLogin: 'give each device a URI of its own; client commands can share one, except on a release 1 broker',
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
  Forbidden: 'use a token with the role admin',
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

/** What went wrong and, where that is known, what to do. */
export interface Diagnosis {
  readonly problem: string;
  readonly remedy: string | undefined;
}

/** One line with the cause of `error` and, where one is known, its remedy. */
export function explain(error: unknown): string {
  const { problem, remedy } = diagnose(error);
  return remedy === undefined ? problem : `${problem}; ${remedy}`;
}

/** The two halves of `explain`. */
export function diagnose(error: unknown): Diagnosis {
  if (!(error instanceof Error)) return { problem: String(error), remedy: undefined };
  const code = codeOf(error) ?? codeOf(error.cause) ?? '';
  const usual = (error.name === 'AdminError' ? ADMIN_REMEDIES : REMEDIES)[code];
  // Node's advice is better than none.
  const text = (usual === undefined ? error.message : withoutNodesAdvice(error)).replace(/\.$/, '');
  const { problem, remedy } = splitRemedy(text);
  if (usual === undefined) return { problem, remedy };
  return { problem: text.includes(code) ? problem : `${problem} (${code})`, remedy: remedy ?? usual };
}

/**
 * Our messages give their remedy after a semicolon. So do some of Node's, but those know nothing of pins or of our
 * flags, and are dropped. `code` tells whose message it is: Node's and OpenSSL's codes are in capitals, and ours are not.
 */
export function splitRemedy(message: string, code = ''): Diagnosis {
  const [problem = '', ...rest] = message.split('; ');
  return { problem, remedy: (!isNodes(code) && rest.join('; ')) || undefined };
}

function isNodes(code = ''): boolean {
  return /^[A-Z][A-Z\d_]+$/.test(code);
}

/** The message of `error`, in which the error of Node's that it quotes, if any, keeps only its problem. */
function withoutNodesAdvice(error: Error): string {
  let root = error;
  while (root.cause instanceof Error) root = root.cause;
  if (!isNodes(codeOf(root))) return error.message;
  const quoted = root.message.trim();
  return error.message.replace(quoted, () => splitRemedy(quoted).problem);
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
    const { message } = error as Error;
    throw new UsageError(message.replace(/^[\w.]+|\btls\.(cert|key)\b/g, (option) => FLAGS.get(option) ?? option));
  }
}
