// Reads the start of a TLS connection (RFC 8446, 4.1.2 and 5.1). Node asks which certificate to use before it tells
// whether the client offers ALPN.
import type { Socket } from 'node:net';

const HANDSHAKE_RECORD = 22;
const RECORD_HEADER = 5;
const MESSAGE_HEADER = 4;
/** The version and the random bytes. */
const FIXED_FIELDS = 34;
const SERVER_NAME = 0;
const ALPN = 16;
/** Several times the largest hello, which has post-quantum keys and a ticket. */
const MAX_BYTES = 16 * 1024;
/** Bounds the work for a hello that comes a byte at a time. */
const MAX_PIECES = 64;

/** What a client's first message says about it. */
export interface ClientHello {
  readonly offersAlpn: boolean;
  readonly serverName: string | undefined;
}

const UNREADABLE: ClientHello = { offersAlpn: false, serverName: undefined };

/** Returns undefined while bytes are missing. Whatever is malformed says nothing, and is left for OpenSSL to refuse. */
export function readClientHello(bytes: Buffer): ClientHello | undefined {
  let message = Buffer.alloc(0);
  for (let at = 0, records = 0; at + RECORD_HEADER <= bytes.length; records++) {
    if (bytes[at] !== HANDSHAKE_RECORD || records === MAX_PIECES) return UNREADABLE;
    const end = at + RECORD_HEADER + bytes.readUInt16BE(at + 3);
    message = Buffer.concat([message, bytes.subarray(at + RECORD_HEADER, end)]);
    at = end;
    const length = message.length < MESSAGE_HEADER ? MAX_BYTES : MESSAGE_HEADER + message.readUIntBE(1, 3);
    if (message.length >= length) return readBody(message.subarray(MESSAGE_HEADER, length));
  }
  return bytes.length < MAX_BYTES ? undefined : UNREADABLE;
}

function readBody(body: Buffer): ClientHello {
  let at = FIXED_FIELDS;
  const vector = (lengthBytes: number): Buffer => {
    const start = at + lengthBytes;
    at = start + body.readUIntBE(at, lengthBytes);
    return body.subarray(start, at);
  };
  let offersAlpn = false;
  let serverName: string | undefined;
  try {
    // The session's id, the ciphers and the compressions, and then the length of the extensions.
    for (const lengthBytes of [1, 2, 1]) vector(lengthBytes);
    for (at += 2; at < body.length; ) {
      const type = body.readUInt16BE(at);
      at += 2;
      const value = vector(2);
      if (type === ALPN) offersAlpn = true;
      // A list of one name, after two lengths and its kind.
      if (type === SERVER_NAME) serverName = value.toString('latin1', 5);
    }
  } catch {
    return UNREADABLE;
  }
  return { offersAlpn, serverName };
}

/** Waits for a new socket's hello, and calls `use` with all bytes still unread. Destroys a socket that dawdles. */
export function peekClientHello(socket: Socket, timeoutMs: number, use: (hello: ClientHello) => void): void {
  let bytes = Buffer.alloc(0);
  let pieces = 0;
  const timer = setTimeout(() => socket.destroy(), timeoutMs);
  const drop = (): void => void socket.destroy();
  const take = (chunk: Buffer): void => {
    bytes = Buffer.concat([bytes, chunk]);
    const hello = ++pieces < MAX_PIECES ? readClientHello(bytes) : UNREADABLE;
    if (!hello) return;
    clearTimeout(timer);
    socket.off('data', take).off('end', drop).pause().unshift(bytes);
    // The listeners that stay would keep it.
    bytes = Buffer.alloc(0);
    use(hello);
  };
  socket.on('data', take).on('end', drop).on('error', drop);
  socket.on('close', () => clearTimeout(timer));
}
