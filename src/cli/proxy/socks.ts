// The server's side of SOCKS5 (RFC 1928), for CONNECT without authentication.
import type { Destination } from './destination.js';

/** The first byte of a SOCKS5 client. */
export const SOCKS_VERSION = 5;

const NO_AUTHENTICATION = 0;
const NO_ACCEPTABLE_METHOD = 0xff;
const CONNECT = 1;
const [IPV4, NAME, IPV6] = [1, 3, 4];
const [GENERAL_FAILURE, COMMAND_NOT_SUPPORTED, ADDRESS_NOT_SUPPORTED] = [1, 7, 8];

/** A connection from a client. `read` gives exactly so many bytes, or rejects. */
export interface SocksPeer {
  read(count: number): Promise<Buffer>;
  write(bytes: Buffer): void;
}

/** The answer to a request; 0 is success. A tunnel has no address to report. */
export function socksReply(code: number): Buffer {
  return Buffer.of(SOCKS_VERSION, code, 0, IPV4, 0, 0, 0, 0, 0, 0);
}

/** Reads up to the end of a request and no further. Gives its destination, or else the last words for the client. */
export async function readSocksRequest({ read, write }: SocksPeer): Promise<Destination | Buffer> {
  const methods = await read((await read(2)).readUInt8(1));
  if (!methods.includes(NO_AUTHENTICATION)) return Buffer.of(SOCKS_VERSION, NO_ACCEPTABLE_METHOD);
  write(Buffer.of(SOCKS_VERSION, NO_AUTHENTICATION));

  const [version, command, , type] = await read(4);
  if (version !== SOCKS_VERSION) return socksReply(GENERAL_FAILURE);
  let host: string;
  if (type === NAME) host = (await read((await read(1)).readUInt8())).toString();
  else if (type === IPV4) host = (await read(4)).join('.');
  else if (type === IPV6) host = (await read(16)).toString('hex').replace(/.{4}(?!$)/g, '$&:');
  else return socksReply(ADDRESS_NOT_SUPPORTED);
  const port = (await read(2)).readUInt16BE();
  return command === CONNECT ? { host, port } : socksReply(COMMAND_NOT_SUPPORTED);
}
