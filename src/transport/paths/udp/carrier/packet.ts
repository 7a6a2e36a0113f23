// The packets of a udp path, from the first knock on. docs/protocol.md draws them.
import type { Range } from './range-set.js';

/** The low bits of a packet's first byte. */
const Kind = { ack: 0, ping: 1, stream: 2, fragment: 3, close: 4, knock: 5, hail: 6, answer: 7 } as const;
/** The high bits. A STUN message, which may share the socket, has neither. */
const MARK = 0x80;
const WITH_ACK = 0x08;

/** The size of the random value that every packet carries. */
export const TOKEN_SIZE = 8;
/** The first byte, the token, and the packet's own length, by which a truncated one is known. */
const HEADER_SIZE = 1 + TOKEN_SIZE + 2;
const NUMBER_SIZE = 6;
const ACK_SIZE = 2 * NUMBER_SIZE + 3 + 1;
const RANGE_SIZE = 4;
const MAX_RUN = 0xffff;

/** What is added to a piece of the stream. */
export const STREAM_OVERHEAD = HEADER_SIZE + 2 * NUMBER_SIZE;
/** What is added to a piece of a lossy record. */
export const FRAGMENT_OVERHEAD = HEADER_SIZE + NUMBER_SIZE + 10;
/** The size of a ping with no padding. */
export const PING_SIZE = HEADER_SIZE + NUMBER_SIZE;
/** The ranges in one acknowledgement. */
export const MAX_ACK_RANGES = 64;

/** What has arrived. */
export interface Ack {
  /** Packet numbers, highest first; never empty. */
  readonly ranges: readonly Range[];
  /** How long the highest waited for this acknowledgement. */
  readonly delayMs: number;
  /** How much of the stream has arrived with no hole. */
  readonly delivered: number;
}

/** A piece of the lossy record `id`, which is `total` bytes long. */
export interface Fragment {
  readonly kind: 'fragment';
  readonly id: number;
  readonly total: number;
  readonly offset: number;
  readonly data: Buffer;
}

/** What a numbered packet carries. All of these are acknowledged. */
export type Content =
  | { readonly kind: 'ping'; readonly padding: number }
  | { readonly kind: 'stream'; readonly offset: number; readonly data: Buffer }
  | Fragment;

/** A packet, without its token. */
export type Packet =
  | { readonly type: 'numbered'; readonly number: number; readonly content: Content; readonly ack: Ack | undefined }
  | { readonly type: 'ack'; readonly ack: Ack }
  | { readonly type: 'close' }
  /** While punching, the client knocks and the service hails. The service answers a knock with the path's token. */
  | { readonly type: 'knock' | 'hail' }
  | { readonly type: 'answer'; readonly pathToken: Buffer };

/** The most that an acknowledgement adds to a packet. */
export function sizeOfAck(ack: Ack | undefined): number {
  return ack ? ACK_SIZE + RANGE_SIZE * ack.ranges.length : 0;
}

/** The bytes of a packet. */
export function encodePacket(token: Uint8Array, packet: Packet): Buffer {
  if (packet.type !== 'numbered') {
    if (packet.type === 'ack') return begin(Kind.ack, token, packet.ack, 0);
    if (packet.type !== 'answer') return begin(Kind[packet.type], token, undefined, 0);
    const answer = begin(Kind.answer, token, undefined, TOKEN_SIZE);
    answer.set(packet.pathToken, HEADER_SIZE);
    return answer;
  }
  const { content } = packet;
  const size = sizeOfContent(content);
  const bytes = begin(Kind[content.kind], token, packet.ack, NUMBER_SIZE + size);
  let at = bytes.writeUIntBE(packet.number, bytes.length - size - NUMBER_SIZE, NUMBER_SIZE);
  if (content.kind === 'ping') return bytes.fill(0, at);
  if (content.kind === 'stream') at = bytes.writeUIntBE(content.offset, at, NUMBER_SIZE);
  else {
    at = bytes.writeUInt32BE(content.id, at);
    at = bytes.writeUIntBE(content.total, at, 3);
    at = bytes.writeUIntBE(content.offset, at, 3);
  }
  bytes.set(content.data, at);
  return bytes;
}

/** Undefined for anything but a whole, sound packet with this token. Its data are views of `bytes`. */
export function decodePacket(token: Uint8Array, bytes: Buffer): Packet | undefined {
  if (bytes.length < HEADER_SIZE || bytes.readUInt16BE(1 + TOKEN_SIZE) !== bytes.length) return undefined;
  // With no early exit, the time that this takes says nothing about the token.
  let difference = 0;
  for (let index = 0; index < TOKEN_SIZE; index++) difference |= (token[index] ?? 0) ^ (bytes[1 + index] ?? 0);
  const first = bytes.readUInt8(0);
  if (difference !== 0 || (first & 0xf0) !== MARK) return undefined;
  const ack = first & WITH_ACK ? readAck(bytes) : undefined;
  if (first & WITH_ACK && !ack) return undefined;
  const at = HEADER_SIZE + sizeOfAck(ack);
  const kind = first & 7;
  if (kind >= Kind.ping && kind <= Kind.fragment) {
    const content = readContent(kind, bytes, at + NUMBER_SIZE);
    return content && { type: 'numbered', number: bytes.readUIntBE(at, NUMBER_SIZE), content, ack };
  }
  if (bytes.length !== at + (kind === Kind.answer ? TOKEN_SIZE : 0)) return undefined;
  if (ack) return kind === Kind.ack ? { type: 'ack', ack } : undefined;
  if (kind === Kind.answer) return { type: 'answer', pathToken: bytes.subarray(at) };
  if (kind === Kind.close) return { type: 'close' };
  return kind === Kind.ack ? undefined : { type: kind === Kind.knock ? 'knock' : 'hail' };
}

function sizeOfContent(content: Content): number {
  if (content.kind === 'ping') return content.padding;
  return (content.kind === 'stream' ? STREAM_OVERHEAD : FRAGMENT_OVERHEAD) - PING_SIZE + content.data.length;
}

/** A packet whose last `rest` bytes are still to be written. */
function begin(kind: number, token: Uint8Array, ack: Ack | undefined, rest: number): Buffer {
  const runs = ack ? runsOf(ack.ranges) : undefined;
  const bytes = Buffer.allocUnsafe(HEADER_SIZE + (runs ? ACK_SIZE + 2 * runs.length : 0) + rest);
  bytes[0] = MARK | kind | (ack ? WITH_ACK : 0);
  bytes.set(token, 1);
  let at = bytes.writeUInt16BE(bytes.length, 1 + TOKEN_SIZE);
  if (!ack || !runs) return bytes;
  at = bytes.writeUIntBE((ack.ranges[0]?.end ?? 1) - 1, at, NUMBER_SIZE);
  at = bytes.writeUIntBE(ack.delivered, at, NUMBER_SIZE);
  at = bytes.writeUIntBE(Math.min(Math.round(ack.delayMs * 1000), 2 ** 24 - 1), at, 3);
  at = bytes.writeUInt8(runs.length / 2, at);
  for (const run of runs) at = bytes.writeUInt16BE(run, at);
  return bytes;
}

/** Downwards from the highest number: how many are missing, how many have arrived, and so on, as far as each fits. */
function runsOf(ranges: readonly Range[]): number[] {
  const runs: number[] = [];
  let below = ranges[0]?.end ?? 0;
  for (const { start, end } of ranges) {
    if (below - end > MAX_RUN) break;
    const length = Math.min(end - start, MAX_RUN);
    runs.push(below - end, length);
    below = end - length;
  }
  return runs;
}

function readAck(bytes: Buffer): Ack | undefined {
  const first = HEADER_SIZE + ACK_SIZE;
  const count = bytes[first - 1] ?? 0;
  if (count === 0 || count > MAX_ACK_RANGES || bytes.length < first + count * RANGE_SIZE) return undefined;
  const ranges: Range[] = [];
  let below = bytes.readUIntBE(HEADER_SIZE, NUMBER_SIZE) + 1;
  for (let at = first; ranges.length < count; at += RANGE_SIZE) {
    const end = below - bytes.readUInt16BE(at);
    below = end - bytes.readUInt16BE(at + 2);
    if (below < 0 || below === end) return undefined;
    ranges.push({ start: below, end });
  }
  const delivered = bytes.readUIntBE(HEADER_SIZE + NUMBER_SIZE, NUMBER_SIZE);
  return { ranges, delivered, delayMs: bytes.readUIntBE(HEADER_SIZE + 2 * NUMBER_SIZE, 3) / 1000 };
}

function readContent(kind: number, bytes: Buffer, at: number): Content | undefined {
  if (kind === Kind.ping) return at <= bytes.length ? { kind: 'ping', padding: bytes.length - at } : undefined;
  const data = bytes.subarray(at + (kind === Kind.stream ? STREAM_OVERHEAD : FRAGMENT_OVERHEAD) - PING_SIZE);
  if (data.length === 0) return undefined;
  if (kind === Kind.stream) return { kind: 'stream', offset: bytes.readUIntBE(at, NUMBER_SIZE), data };
  const total = bytes.readUIntBE(at + 4, 3);
  const offset = bytes.readUIntBE(at + 7, 3);
  if (offset + data.length > total) return undefined;
  return { kind: 'fragment', id: bytes.readUInt32BE(at), total, offset, data };
}
