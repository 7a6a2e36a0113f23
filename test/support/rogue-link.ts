// One end of a link that holds valid keys, and seals whatever a test tells it to.
import { randomBytes } from 'node:crypto';
import { Feature, LinkMessage, Signal } from '../../src/protocol/link-messages.js';
import { FrameReader, FrameType, FrameWriter } from '../../src/transport/link/frames.js';
import { answerHandshake, offerHandshake } from '../../src/transport/link/handshake.js';
import { MessageLane } from '../../src/transport/link/message-lane.js';
import { RecordOpener, RecordSealer } from '../../src/transport/link/record.js';
import { generateKeyPair } from '../../src/transport/noise/keys.js';
import { RawPeer } from './raw-peer.js';

export type Frame = [type: number, value: number, body?: Uint8Array];

export const messageFrame = (type, value): Frame => [FrameType.message, 0, LinkMessage.encode({ type, value })];
export const signalFrame = (type, value): Frame => [FrameType.signal, 0, Signal.encode({ type, value })];
export const requestFrame = (id, type, value = null) => messageFrame('request', { id, body: { type, value } });

const writer = new FrameWriter();

/** Logs in with a key of its own. */
export async function joinRogue(uri, overrides = {}) {
  const keyPair = generateKeyPair();
  const peer = await RawPeer.join(uri, { publicKey: keyPair.publicKey, ...overrides });
  return Object.assign(peer, { keyPair, lastRoute: 0 });
}

export class RogueLink {
  /** The other end's messages, while `reading`. */
  messages = [];
  /** The type and value of each frame of its streams and flows. */
  frames = [];
  /** While false, reliable records are neither read nor acknowledged. */
  reading = true;
  /** The reason in the other end's `close` signal. */
  closedFor;
  /** A client's first handshake message. */
  hello;
  #lane = new MessageLane();
  #received = 0;
  #lastProbe = 0;
  #lastEcho = 0;

  /** As a client. `features`: the direct paths that it claims to have. */
  static async dial(peer, service: { id; key }, features = 0) {
    const [route, linkId] = [++peer.lastRoute, randomBytes(16)];
    const { siteId, accountId: clientId } = peer.welcome;
    const identity = { siteId, serviceId: service.id, clientId, linkId };
    const { keyPair } = peer;
    const offer = offerHandshake({ identity, keyPair, peerKey: service.key, features: Feature.proxy | features });
    const hello = Buffer.concat(offer.hello);
    const reply = RogueLink.#firstRecord(peer, route);
    peer.send('openRoute', { route, serviceId: service.id, linkId, resume: false });
    peer.sendFrame(route, hello);
    const link = new RogueLink(peer, route, linkId, offer.finish(await reply).keys);
    link.hello = hello;
    await link.sync();
    return link;
  }

  /** As a service, for the next client that asks. Call it before the client does. */
  static async answer(peer) {
    peer.onFrame = undefined;
    const { route, linkId, client } = await peer.next('offerRoute');
    const { siteId, accountId: serviceId } = peer.welcome;
    const identity = { siteId, serviceId, clientId: client.id, linkId };
    const side = { identity, keyPair: peer.keyPair, peerKey: client.publicKey, features: Feature.proxy };
    // The last frames of an earlier link may still be on their way.
    let hello = await peer.next('frame');
    while (hello.route !== route) hello = await peer.next('frame');
    const { reply, keys } = answerHandshake(side, hello.record);
    peer.sendFrame(route, Buffer.concat(reply));
    return new RogueLink(peer, route, linkId, keys);
  }

  static #firstRecord(peer, route) {
    return new Promise((resolve) => {
      peer.onFrame = (on, record) => on === route && resolve(record);
    });
  }

  constructor(peer, route, linkId, keys) {
    Object.assign(this, { peer, route, linkId });
    this.sealers = { reliable: new RecordSealer(keys.send, true), loose: new RecordSealer(keys.send, false) };
    const opener = new RecordOpener(keys.receive);
    peer.onFrame = (on, record) => on === this.route && this.#read(opener.open(record));
  }

  /** Whether the other end, or the broker, has closed the route. */
  get isCut(): boolean {
    return this.peer.log.some(({ type, value }) => type === 'closeRoute' && value.route === this.route);
  }

  seal(kind: 'reliable' | 'loose', frames: Frame[]): Buffer {
    writer.begin();
    for (const frame of frames) writer.add(...frame);
    return Buffer.concat(this.sealers[kind].seal(writer.finish()));
  }

  /** Sends within the broker's credit, so that it is the other end that has to cope. */
  async sendRecord(record) {
    await this.peer.until(() => this.peer.canSend(this.route, record.length) || this.isCut, 'credit');
    if (!this.isCut) this.peer.sendFrame(this.route, record);
  }

  send(kind: 'reliable' | 'loose', ...frames: Frame[]) {
    return this.sendRecord(this.seal(kind, frames));
  }

  /** Resolves when the other end has handled all that was sent, or has closed the route. */
  async sync() {
    // Probes of a flood have the value 0.
    const stamp = ++this.#lastProbe;
    await this.send('loose', [FrameType.probe, stamp]);
    await this.peer.until(() => this.#lastEcho >= stamp || this.isCut, 'an echo');
  }

  /** The other end's message at this place in the sequence. */
  async message(index: number) {
    await this.peer.until(() => this.messages.length > index, 'a link message');
    return this.messages[index];
  }

  #read({ type, number, plaintext }) {
    if (!plaintext || (type === 'reliable' && (!this.reading || number !== this.#received))) return;
    const replies = type === 'reliable' ? [[FrameType.ack, ++this.#received, Buffer.alloc(6)]] : [];
    for (const frame = new FrameReader(plaintext); frame.next(); ) {
      if (frame.type === FrameType.probe) replies.push([FrameType.echo, frame.value]);
      else if (frame.type === FrameType.echo) this.#lastEcho = Math.max(this.#lastEcho, frame.value);
      else if (frame.type === FrameType.message) this.messages.push(...[this.#lane.receive(frame)].filter(Boolean));
      else if (frame.type === FrameType.signal) {
        const signal = Signal.decode(frame.body);
        if (signal.type === 'close') this.closedFor = signal.value;
      } else if (frame.type >= FrameType.datagram) this.frames.push({ type: frame.type, value: frame.value });
    }
    if (replies.length > 0 && this.peer.canSend(this.route, 100)) {
      this.peer.sendFrame(this.route, this.seal('loose', replies));
    }
  }
}
