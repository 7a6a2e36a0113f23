import { relayCost, writeRoute } from '../../protocol/relay-frame.js';
import type { RouteEnd } from '../../protocol/route-messages.js';
import { CreditWindow } from './credit-window.js';
import type { Paced } from './pacer.js';
import type { RouteTable } from './route-table.js';

/** Roughly what a waiting frame's objects take. */
const FRAME_OVERHEAD = 256;

/** All that one leg of a route knows of the other, which therefore need not be on the same node. */
export interface FarLeg {
  /** Takes over a frame for the far endpoint. */
  forward(frame: Buffer): void;
  /** Frames of this cost, which came from the far endpoint, have left the broker. */
  release(cost: number): void;
  /** Tells the far endpoint where the broker sees this one. Called once at most. */
  vouch(address: string): void;
  /** Ends the route, after the frames that were forwarded. */
  close(reason: RouteEnd): void;
}

interface WaitingFrame {
  readonly frame: Buffer;
  next: WaitingFrame | undefined;
}

/** The half of a route that faces one connection: credit for what it sends, and a queue for what it is sent. */
export class Leg implements FarLeg, Paced {
  readonly route: number;
  /** On a client's connection, the service to which it leads. */
  readonly serviceId: number | undefined;
  /** Memory held by the frames that wait. */
  queuedBytes = 0;
  /** Called once, when the leg leaves its table. */
  onEnd: (() => void) | undefined;
  readonly #table: RouteTable;
  readonly #window = new CreditWindow();
  /** Undefined once the route has ended. */
  #far: FarLeg | undefined;
  #first: WaitingFrame | undefined;
  #last: WaitingFrame | undefined;
  /** What the endpoint is to be told once its queue is empty. */
  #farewell: RouteEnd | undefined;
  #addressShown = false;

  constructor(table: RouteTable, route: number, serviceId?: number) {
    this.#table = table;
    this.serviceId = serviceId;
    this.route = route;
  }

  connect(far: FarLeg): void {
    this.#far = far;
  }

  /** Takes a frame from this leg's endpoint. */
  receive(frame: Buffer): void {
    if (!this.#far) return;
    if (this.#window.spend(relayCost(frame.length))) {
      this.#table.countReceived(frame.length);
      this.#far.forward(frame);
    } else {
      this.abort('Violation');
    }
  }

  /** This leg's endpoint lets the other know its address. Repeats are ignored, or they could fill the other's queue. */
  showAddress(address: string): void {
    if (!this.#addressShown) this.#far?.vouch(address);
    this.#addressShown = true;
  }

  vouch(address: string): void {
    if (this.#far) this.#table.send({ type: 'peerAddress', value: { route: this.route, address } });
  }

  forward(frame: Buffer): void {
    if (!this.#far) return;
    writeRoute(frame, this.route);
    if (this.#table.canWriteAtOnce) {
      this.#write(frame);
      return;
    }
    const waiting = { frame: compact(frame), next: undefined };
    if (this.#last) this.#last.next = waiting;
    else this.#first = waiting;
    this.#last = waiting;
    this.#account(weightOf(waiting.frame));
  }

  release(cost: number): void {
    if (!this.#far) return;
    this.#window.release(cost);
    if (this.#grant() && !this.#window.sampling && this.#table.roundTrip(() => this.#resize())) {
      this.#window.startSample();
    }
  }

  close(reason: RouteEnd): void {
    if (!this.#far) return;
    this.#far = undefined;
    this.#farewell = reason;
    if (!this.#first) this.#finish();
  }

  /** Ends the route because this leg's endpoint asked to, or is gone. It is not told. */
  leave(reason: RouteEnd): void {
    this.#cut(reason, undefined);
  }

  /** Ends the route and tells both endpoints. Frames that wait for this one are lost. */
  abort(reason: RouteEnd): void {
    this.#cut(reason, this.#farewell ?? reason);
  }

  /** Writes the frame that has waited longest. */
  writeNext(): void {
    const waiting = this.#first;
    if (!waiting) return;
    this.#first = waiting.next;
    if (!this.#first) this.#last = undefined;
    this.#account(-weightOf(waiting.frame));
    this.#write(waiting.frame);
    if (!this.#first && !this.#far) this.#finish();
  }

  grantUpTo(allowance: number): number {
    const amount = this.#far ? this.#window.takeGrant(allowance) : 0;
    if (amount > 0) this.#table.send({ type: 'routeCredit', value: { route: this.route, amount } });
    return amount;
  }

  #write(frame: Buffer): void {
    this.#table.write(frame);
    this.#far?.release(relayCost(frame.length));
  }

  /** Returns whether credit was granted at once. A window that waits for the pacer has no reason to grow. */
  #grant(): boolean {
    const { due } = this.#window;
    if (due === 0 || this.#table.pacer?.request(this, due) === false) return false;
    return this.grantUpTo(due) > 0;
  }

  #resize(): void {
    if (!this.#far) return;
    this.#window.endSample(this.#table.mayGrow);
    this.release(0);
  }

  #cut(reason: RouteEnd, farewell: RouteEnd | undefined): void {
    const far = this.#far;
    this.#far = this.#first = this.#last = undefined;
    this.#farewell = farewell;
    if (this.queuedBytes > 0) this.#account(-this.queuedBytes);
    this.#finish();
    far?.close(reason);
  }

  #account(bytes: number): void {
    this.queuedBytes += bytes;
    this.#table.account(this, bytes);
  }

  #finish(): void {
    this.#table.forget(this);
    this.onEnd?.();
    this.onEnd = undefined;
    if (this.#farewell) this.#table.send({ type: 'closeRoute', value: { route: this.route, reason: this.#farewell } });
  }
}

/** A frame that has to wait is copied if it would keep a much larger buffer alive. */
function compact(frame: Buffer): Buffer {
  if (frame.buffer.byteLength <= 2 * frame.length) return frame;
  const copy = Buffer.allocUnsafeSlow(frame.length);
  copy.set(frame);
  return copy;
}

function weightOf(frame: Buffer): number {
  return frame.buffer.byteLength + FRAME_OVERHEAD;
}
