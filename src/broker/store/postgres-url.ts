const FORM = 'database must have the form postgres://USER:PASSWORD@HOST:PORT/NAME';
const PARTS = /^postgres(?:ql)?:\/\/(?:([^/?#]*)@)?([^/?#@]*)(?:\/([^?#@]*))?(?:\?([^#]*))?$/;
const HOST = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::(\d*))?$/;
const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;

/** The variables that stand in for parameters which the URL lacks, as in libpq. pg itself reads those for the login. */
const VARIABLES: Readonly<Record<string, string>> = {
  host: 'PGHOST',
  port: 'PGPORT',
  sslmode: 'PGSSLMODE',
  sslrootcert: 'PGSSLROOTCERT',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslcrl: 'PGSSLCRL',
};

/** One server. A `host` that starts with a slash is the folder of a Unix socket. */
export interface DatabaseHost {
  readonly host: string;
  readonly port: number;
}

/** A PostgreSQL URL, read as libpq reads it. */
export interface DatabaseUrl {
  /** In the order in which they are tried. */
  readonly hosts: readonly DatabaseHost[];
  readonly sslMode: (typeof SSL_MODES)[number];
  /** By libpq's names, with `user`, `password` and `dbname` among them. */
  readonly parameters: ReadonlyMap<string, string>;
  /** What to call the database in messages and logs. */
  readonly label: string;
}

/** Throws a `TypeError` that quotes nothing of the URL. */
export function checkDatabaseUrl(text: unknown, env: NodeJS.ProcessEnv = process.env): DatabaseUrl {
  if (typeof text !== 'string' || !/^postgres(ql)?:\/\//.test(text)) throw new TypeError(FORM);
  const parameters = parametersOf(text.trim());
  const implied = impliedSslMode(parameters);
  if (implied && !parameters.has('sslmode')) parameters.set('sslmode', implied);
  for (const [name, variable] of Object.entries(VARIABLES)) {
    const value = env[variable];
    if (value && !parameters.has(name)) parameters.set(name, value);
  }
  const hosts = hostsOf(parameters);
  const places = hosts.map(({ host, port }) => {
    return `${host.includes(':') ? `[${host}]` : host}${port === 5432 ? '' : `:${port}`}`;
  });
  const label = `the database ${parameters.get('dbname') ?? 'of the user'} at ${places.join(', ')}`;
  return { hosts, sslMode: sslModeOf(parameters), parameters, label };
}

function parametersOf(text: string): Map<string, string> {
  const [whole, login = '', authority = '', dbname = '', query = ''] = PARTS.exec(text) ?? [];
  const hosts = authority.split(',').map((host) => HOST.exec(host));
  // A late '@' means that a character of the password ended the host early, and the rest would be shown as the name.
  if (!whole || query.includes('@') || hosts.includes(null)) {
    throw new TypeError(`${FORM}, with any of @ : / ? # % in the password percent-encoded`);
  }
  const [user = '', password = ''] = splitOnce(login, ':');
  const host = hosts.map((parts) => parts?.[1] ?? parts?.[2]).join();
  const port = hosts.map((parts) => parts?.[3]).join();
  const named = query.split('&').map((pair) => splitOnce(pair, '='));
  // As for pg, a plus in the query is a space.
  const spaced = named.map(([name = '', value = '']) => [name, value.replaceAll('+', ' ')] as const);
  const all = [...Object.entries({ user, password, host, port, dbname }), ...spaced];
  return new Map(all.filter(([, value]) => value !== '').map(([name, value]) => [name, decode(value)]));
}

function splitOnce(text: string, mark: string): string[] {
  const at = text.indexOf(mark);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

/** A % that starts no escape stands for itself. */
function decode(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}

function hostsOf(parameters: ReadonlyMap<string, string>): DatabaseHost[] {
  const hosts = (parameters.get('host') ?? '').split(',');
  const ports = (parameters.get('port') ?? '').split(',');
  if (ports.length > 1 && ports.length !== hosts.length) throw new TypeError(`${FORM}, with one port for each host`);
  return hosts.map((host, index) => {
    const port = Number(ports[ports.length > 1 ? index : 0] || 5432);
    if (!Number.isInteger(port) || port < 1 || port > 65_535) throw new TypeError(`${FORM}, with a port up to 65535`);
    return { host: host || 'localhost', port };
  });
}

/** What pg makes of a URL without `sslmode`. Its users rely on that, and libpq's `prefer` would check less. */
function impliedSslMode(parameters: ReadonlyMap<string, string>): string | undefined {
  const ssl = parameters.get('ssl');
  const namesFile = parameters.has('sslrootcert') || parameters.has('sslcert');
  if (namesFile || ssl === 'true' || ssl === '1' || parameters.get('sslnegotiation') === 'direct') return 'verify-full';
  if (ssl === 'no-verify') return 'require';
  return ssl === '0' ? 'disable' : undefined;
}

function sslModeOf(parameters: ReadonlyMap<string, string>): DatabaseUrl['sslMode'] {
  const system = parameters.get('sslrootcert') === 'system';
  const asked = parameters.get('sslmode') ?? (system ? 'verify-full' : 'prefer');
  const mode = asked === 'no-verify' ? 'require' : SSL_MODES.find((known) => known === asked);
  if (!mode) throw new TypeError(`database has an unknown sslmode; use one of ${SSL_MODES.join(', ')}`);
  if (system && mode !== 'verify-full') {
    throw new TypeError('database has sslrootcert=system, which needs sslmode=verify-full');
  }
  // pg cannot insist on channel binding, so the certificate has to prove the server.
  return parameters.get('channel_binding') === 'require' && mode !== 'verify-ca' ? 'verify-full' : mode;
}
