import { EventEmitter } from 'eventemitter3';
import { runHandler } from '../transport/application.js';

type EventName = string | symbol;
type Listener = (...values: unknown[]) => void;

/**
 * Makes a subclass of eventemitter3 register a guard in place of each listener, so that one that throws or rejects
 * harms neither the process nor the other listeners. The methods keep their declared types and their behaviour.
 */
export function guardListeners<Emitter extends object>(
  prototype: Emitter,
  report: (emitter: Emitter, event: EventName, error: unknown) => void,
): void {
  const base: EventEmitter = EventEmitter.prototype;
  const origins = new WeakMap<Listener, Listener>();

  function guard(emitter: Emitter, event: EventName, listener: Listener): Listener {
    // The emitter has its own words for that mistake.
    if (typeof listener !== 'function') return listener;
    function guarded(this: unknown, ...values: unknown[]): void {
      runHandler(
        () => listener.apply(this, values),
        (error) => report(emitter, event, error),
      );
    }
    origins.set(guarded, listener);
    return guarded;
  }

  function on(this: Emitter, event: EventName, listener: Listener, context?: unknown): unknown {
    return base.on.call(this, event, guard(this, event, listener), context);
  }

  function once(this: Emitter, event: EventName, listener: Listener, context?: unknown): unknown {
    return base.once.call(this, event, guard(this, event, listener), context);
  }

  function off(this: Emitter, event: EventName, listener?: Listener, context?: unknown, onlyOnce?: boolean): unknown {
    // The emitter itself passes a guard, when it has run a `once`.
    if (!listener || origins.has(listener)) return base.off.call(this, event, listener, context, onlyOnce);
    for (const guarded of base.listeners.call(this, event)) {
      if (origins.get(guarded) === listener) base.off.call(this, event, guarded, context, onlyOnce);
    }
    return this;
  }

  function listeners(this: Emitter, event: EventName): unknown[] {
    return base.listeners.call(this, event).map((guarded) => origins.get(guarded));
  }

  for (const [name, value] of Object.entries({ on, addListener: on, once, off, removeListener: off, listeners })) {
    Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
  }
}
