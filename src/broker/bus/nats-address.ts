/** The parameters of a URL that name files, as NATS's own command line calls them. */
const FILES = ['creds', 'tlsca', 'tlscert', 'tlskey'] as const;

/** One server. An IPv6 address has no brackets. */
export interface NatsServer {
  readonly host: string;
  readonly port: number;
}

/** The option `nats`, taken apart so that messages can name the servers without their password. */
export interface NatsAddress {
  readonly servers: readonly NatsServer[];
  /** Whether TLS is required. It is used in any case where a server offers it. */
  readonly tls: boolean;
  readonly login: { readonly user?: string; readonly pass?: string; readonly token?: string };
  readonly files: Partial<Record<(typeof FILES)[number], string>>;
}

const FORM =
  'nats://host[:port] or tls://host[:port], with any user and password before the host, and commas between URLs';

/** Throws a `TypeError` that does not repeat the text, which may hold a password. */
export function parseNatsAddress(text: unknown): NatsAddress {
  if (typeof text !== 'string') throw new TypeError(`nats must be a string of the form ${FORM}`);
  const urls = text.split(/,\s*(?=\w+:\/\/)/).map(parseUrl);
  const [first] = urls;
  const login = urls.find(({ username }) => username !== '');
  const differs = (url: URL): boolean =>
    url.protocol !== first?.protocol ||
    (url.username !== '' && (url.username !== login?.username || url.password !== login.password));
  if (urls.some(differs)) throw new TypeError('the URLs in nats must agree in their scheme, user and password');
  const files = filesOf(urls);
  return {
    servers: urls.map(({ hostname, port }) => ({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 4222) })),
    tls: first?.protocol === 'tls:' || files.tlsca !== undefined || files.tlscert !== undefined,
    login: login ? loginOf(login) : {},
    files,
  };
}

function parseUrl(text: string): URL {
  const url = /^(nats|tls):\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  const isHost = /^([\w.-]+|\[[\da-f:.]+\])$/i.test(url?.hostname ?? '');
  if (!url || !isHost || url.port === '0' || url.pathname.length > 1 || url.hash) {
    throw new TypeError(`nats must have the form ${FORM}. Percent-encode any / ? # or % in the password`);
  }
  return url;
}

/** As in NATS's own tools, a user without a password is a token. */
function loginOf({ username, password }: URL): NatsAddress['login'] {
  try {
    const user = decodeURIComponent(username);
    return password === '' ? { token: user } : { user, pass: decodeURIComponent(password) };
  } catch {
    throw new TypeError('in nats, write a % in the user or password as %25');
  }
}

/** The files hold for every server, whichever URL names them. */
function filesOf(urls: readonly URL[]): NatsAddress['files'] {
  const files: NatsAddress['files'] = {};
  // In a path, a plus is not a space.
  for (const [key, path] of urls.flatMap(({ search }) => [...new URLSearchParams(search.replaceAll('+', '%2B'))])) {
    const name = FILES.find((known) => known === key);
    if (!name || path === '') {
      const known = FILES.map((file) => `${file}=FILE`).join(', ');
      throw new TypeError(`nats takes only these parameters: ${known}. Percent-encode any ? in the password`);
    }
    if ((files[name] ?? path) !== path) throw new TypeError(`nats names two different files as ${name}`);
    files[name] = path;
  }
  if ((files.tlscert === undefined) !== (files.tlskey === undefined)) {
    throw new TypeError('nats must have tlscert and tlskey together');
  }
  return files;
}
