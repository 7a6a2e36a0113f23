import type { PathStep } from '../../../protocol/link-messages.js';
import type { Attempt, AttemptHost, DirectSettings, DirectTransport } from '../path.js';
import { loadIceTransport } from './ice-transport.js';

/** A description and all the candidates that an attempt takes. */
const MAX_EARLY_STEPS = 32;

/** The ice transport, whose native library is loaded by the first attempt. Most links never make one. */
export class LazyIceTransport implements DirectTransport {
  readonly kind = 'ice';
  isMissing = false;
  readonly #settings: DirectSettings;
  #loading: Promise<DirectTransport | undefined> | undefined;

  constructor(settings: DirectSettings) {
    this.#settings = settings;
  }

  begin(host: AttemptHost): Attempt {
    let early: PathStep[] | undefined = [];
    let attempt: Attempt | undefined;
    this.#loading ??= loadIceTransport(this.#settings);
    void this.#loading.then((transport) => {
      this.isMissing = !transport;
      if (!early) return;
      attempt = transport?.begin(host);
      if (!attempt) host.failed(`the ${host.role} has no node-datachannel`);
      for (const step of early?.splice(0) ?? []) attempt?.receive(step);
    });
    return {
      receive(step) {
        if (attempt) attempt.receive(step);
        else if (early && early.length < MAX_EARLY_STEPS) early.push(step);
      },
      close() {
        early = undefined;
        attempt?.close();
      },
    };
  }
}
