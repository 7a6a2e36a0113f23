import { relayCost } from '../../protocol/relay-frame.js';
import type { RouteEnd } from '../../protocol/route-messages.js';
import type { BridgeTraffic, RouteNote } from '../bus/messages.js';
import type { FarLeg } from './leg.js';

/** How often `Bridge.tick` is called. */
export const BRIDGE_TICK_MS = 500;
/** After 5 s of silence the other node is asked whether it still has the route, and after 15 s the route ends. */
const QUIET_TICKS = 10;
const DEAD_TICKS = 30;

/** What a bridge needs from the line to the other node. */
export interface BridgeLine {
  send(note: RouteNote): void;
  /** Calls `bridge.report` before the next message leaves. */
  reportSoon(bridge: Bridge): void;
  /** Accounts for frames that wait for a leg. Returns false, and counts nothing, if there is no room. */
  hold(bytes: number): boolean;
  forget(bridge: Bridge): void;
}

/**
 * Stands in for a leg on another node, where a second bridge stands in for this node's leg. Credit returns only when
 * frames have left the other node. It resends nothing: a lost frame counts as having left, and the link makes up for it.
 */
export class Bridge implements FarLeg {
  readonly id: number;
  readonly #line: BridgeLine;
  #leg: FarLeg | undefined;
  /** Frames that came before the leg. */
  #held: Buffer[] = [];
  #ended = false;
  #sent = 0;
  #sentAtLastTick = 0;
  #releasedThere = 0;
  #received = 0;
  #releasedHere = 0;
  #reported = true;
  #silentTicks = 0;
  /** This side's address goes with every note, until a frame that left after it has been answered. */
  #showing: { readonly address: string; readonly sentBefore: number } | undefined;
  #addressThere: string | undefined;

  constructor(line: BridgeLine, id: number) {
    this.#line = line;
    this.id = id;
  }

  get ended(): boolean {
    return this.#ended;
  }

  connect(leg: FarLeg): void {
    this.#leg = leg;
    if (this.#addressThere) leg.vouch(this.#addressThere);
    for (const frame of this.#takeHeld()) leg.forward(frame);
  }

  forward(frame: Buffer): void {
    this.#sent += relayCost(frame.length);
    this.#send(frame, false);
  }

  release(cost: number): void {
    this.#releasedHere += cost;
    this.#reportSoon();
  }

  vouch(address: string): void {
    this.#showing = { address, sentBefore: this.#sent };
    this.#reportSoon();
  }

  close(reason: RouteEnd): void {
    if (this.#end()) this.#line.send({ type: 'close', value: { id: this.id, reason } });
  }

  /** The other node has ended the route. */
  onClose(reason: RouteEnd): void {
    if (this.#end()) this.#leg?.close(reason);
  }

  /** Takes a note from the other node. */
  onTraffic({ sent, released, wantsAnswer, frame, address }: BridgeTraffic): void {
    const lost = sent - (frame ? relayCost(frame.length) : 0) - this.#received;
    const freed = released - this.#releasedThere;
    // The first frame may be part of a handshake, which no link resends.
    if (lost < 0 || freed < 0 || released > this.#sent || (lost > 0 && this.#received === 0)) {
      this.#interrupt();
      return;
    }
    this.#silentTicks = 0;
    this.#received = sent;
    this.#releasedThere = released;
    if (this.#showing && released > this.#showing.sentBefore) this.#showing = undefined;
    if (address && !this.#addressThere) {
      this.#addressThere = address;
      this.#leg?.vouch(address);
    }
    if (lost > 0 || wantsAnswer) this.release(lost);
    if (freed > 0) this.#leg?.release(freed);
    if (frame) this.#deliver(Buffer.from(frame.buffer, frame.byteOffset, frame.length));
  }

  /** Sends the counts, unless a frame has carried them. */
  report(): void {
    if (!this.#reported) this.#send(undefined, false);
  }

  /** Makes up for a lost last frame, credit or close, and notices a dead node. */
  tick(): void {
    const overdue = this.#releasedThere < this.#sentAtLastTick;
    this.#sentAtLastTick = this.#sent;
    if (++this.#silentTicks >= DEAD_TICKS) this.#interrupt();
    else if (overdue || this.#silentTicks >= QUIET_TICKS) this.#send(undefined, true);
  }

  #deliver(frame: Buffer): void {
    if (this.#leg) this.#leg.forward(frame);
    // A copy, since the view keeps its whole message alive.
    else if (this.#line.hold(relayCost(frame.length))) this.#held.push(Buffer.from(frame));
    else this.#interrupt();
  }

  #takeHeld(): Buffer[] {
    const held = this.#held;
    this.#held = [];
    for (const frame of held) this.#line.hold(-relayCost(frame.length));
    return held;
  }

  #reportSoon(): void {
    if (this.#reported && !this.#ended) this.#line.reportSoon(this);
    this.#reported = false;
  }

  #send(frame: Buffer | undefined, wantsAnswer: boolean): void {
    if (this.#ended) return;
    this.#reported = true;
    const address = this.#showing?.address;
    const value = { id: this.id, sent: this.#sent, released: this.#releasedHere, wantsAnswer, frame, address };
    this.#line.send({ type: 'traffic', value });
  }

  #interrupt(): void {
    this.close('Interrupted');
    this.#leg?.close('Interrupted');
  }

  #end(): boolean {
    if (this.#ended) return false;
    this.#ended = true;
    this.#takeHeld();
    this.#line.forget(this);
    return true;
  }
}
