import type { IceServer } from '../transport/paths/path.js';

/** A STUN or TURN server: `stun:host[:port]`, `turn:user:password@host[:port]`, or an object as in WebRTC. */
export type IceServerOption =
  string | { readonly urls: string | readonly string[]; readonly username?: string; readonly credential?: string };

const DEFAULT_PORT = 3478;
const URL_PATTERN =
  /^(stun|turn):(?:\/\/)?(?:([^:@]*):(.*)@)?(\[[0-9a-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?(?:\?transport=udp)?$/i;

/** Checks the `iceServers` option. Errors never quote an entry, which may hold a password. */
export function parseIceServers(option: readonly IceServerOption[] = []): IceServer[] {
  if (!Array.isArray(option)) throw new TypeError('iceServers must be an array');
  return option.flatMap((entry: IceServerOption, index) => {
    const { urls, username, credential } = typeof entry === 'string' ? { urls: entry } : { ...entry };
    return [urls].flat().map((url) => parse(url, `iceServers[${index}]`, username, credential));
  });
}

function parse(url: unknown, what: string, username: unknown, credential: unknown): IceServer {
  const [, scheme, user, secret, host, portText] = (typeof url === 'string' && URL_PATTERN.exec(url)) || [];
  const port = Number(portText ?? DEFAULT_PORT);
  if (!scheme || !host || port < 1 || port > 65_535) {
    throw new TypeError(`${what} must be stun:host[:port] or turn:user:password@host[:port], over UDP`);
  }
  const address = { host: host.replace(/^\[|\]$/g, ''), port };
  if (scheme.toLowerCase() === 'stun') return { protocol: 'stun', ...address };
  const [name, password] = user === undefined ? [username, credential] : [user, secret].map(unescaped);
  if (typeof name !== 'string' || typeof password !== 'string' || !name) {
    throw new TypeError(`${what} is a TURN server, and needs a user name and a password`);
  }
  return { protocol: 'turn', ...address, username: name, password };
}

function unescaped(text: string | undefined): string | undefined {
  try {
    return text && decodeURIComponent(text);
  } catch {
    return text;
  }
}
