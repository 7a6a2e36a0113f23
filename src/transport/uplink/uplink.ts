import type { FromBroker } from '../../protocol/broker-messages.js';
import { NetworkErrorSoftnetException, type SoftnetException } from '../../protocol/exceptions.js';
import type { Login, Welcome } from '../../protocol/login-messages.js';
import { Backoff } from '../backoff.js';
import { systemClock, type Timer } from '../clock.js';
import { Timing } from '../timing.js';
import { BrokerConnection } from './connection.js';
import { type Dialled, type DialSettings, dial } from './dial.js';

const MAX_RESETS_A_MINUTE = 5;

/** What an uplink needs from its endpoint. */
export interface UplinkHost {
  /** Asked before each dial: why there must be none now. */
  obstacle(): SoftnetException | undefined;
  /** The next login message. One that is `yielding` must displace nobody. */
  login(yielding: boolean): Login;
  hasLinks(): boolean;
  /** Whether links have heard from their peers since then, or have very long round trips. */
  lineIsBusy(since: number): boolean;
  welcomed(welcome: Welcome): void;
  message(message: FromBroker): void;
  /** An attempt has failed or a connection has ended. Unless it is `fatal`, another attempt follows soon. */
  lost(error: SoftnetException, fatal: boolean): void;
  /** After a fatal loss, and in place of `lost` for each try at a comeback: whether to try once more. */
  triesComeback(error: SoftnetException): boolean;
}

type State =
  | { readonly name: 'stopped' }
  | { readonly name: 'waiting'; readonly timer: Timer }
  | { readonly name: 'dialling'; readonly abort: AbortController }
  | { readonly name: 'connected'; readonly connection: BrokerConnection };

/**
 * Keeps an endpoint connected to its broker, for ever or until it is refused. A refusal may pass too, so the host can
 * ask for a comeback: rare, quiet attempts that displace nobody, and whose timer does not hold the process open.
 */
export class Uplink {
  readonly #settings: DialSettings;
  readonly #host: UplinkHost;
  readonly #backoff = new Backoff(Timing.firstReconnect);
  readonly #comebackBackoff = new Backoff(Timing.firstComeback);
  /** From a fatal loss to the next welcome or `start`. */
  #refused = false;
  #state: State = { name: 'stopped' };
  #resets: number[] = [];
  /** Whether the broker may be slow because a fleet is dialling it: a connection was lost, or a dial timed out. */
  #rush = false;

  constructor(settings: DialSettings, host: UplinkHost) {
    this.#settings = settings;
    this.#host = host;
  }

  get connection(): BrokerConnection | undefined {
    return this.#state.name === 'connected' ? this.#state.connection : undefined;
  }

  get isStopped(): boolean {
    return this.#state.name === 'stopped';
  }

  start(): void {
    void this.stop();
    this.#refused = false;
    this.#backoff.reset();
    this.#rush = false;
    this.#dial(systemClock.now() + Timing.handover);
  }

  /** The endpoint has come online. A broker that keeps admitting and dropping it must not cause a hot loop. */
  succeeded(): void {
    const now = systemClock.now();
    this.#resets = this.#resets.filter((at) => now - at < 60_000);
    if (this.#resets.length >= MAX_RESETS_A_MINUTE) return;
    this.#resets.push(now);
    this.#backoff.reset();
  }

  /** This host's addresses have changed: a connection may be dead, and a new one may succeed. */
  networkChanged(): void {
    if (this.#state.name === 'connected') this.#state.connection.check();
    else if (this.#state.name !== 'stopped') {
      void this.stop();
      this.#dial();
    }
  }

  async stop(): Promise<void> {
    const state = this.#state;
    this.#state = { name: 'stopped' };
    if (state.name === 'waiting') state.timer.cancel();
    else if (state.name === 'dialling') state.abort.abort();
    else if (state.name === 'connected') await state.connection.close();
  }

  /** An obstacle is waited out until `patientUntil`. */
  #dial(patientUntil = 0): void {
    const obstacle = this.#host.obstacle();
    if (!obstacle) this.#connect();
    else if (systemClock.now() >= patientUntil) this.#lost(obstacle);
    else
      this.#state = { name: 'waiting', timer: systemClock.after(Timing.handoverPoll, () => this.#dial(patientUntil)) };
  }

  #connect(): void {
    const abort = new AbortController();
    this.#state = { name: 'dialling', abort };
    const startedAt = systemClock.now();
    const patienceMs = this.#rush && !this.#host.hasLinks() ? Timing.patientDial : Timing.dial;
    const use = (dialled: Dialled): void => {
      this.#rush = true;
      const connection = new BrokerConnection(dialled, this.#host.login(this.#refused), {
        welcomed: (welcome) => {
          this.#refused = false;
          this.#comebackBackoff.reset();
          this.#host.welcomed(welcome);
        },
        message: (message) => this.#host.message(message),
        lineIsBusy: (since) => this.#host.lineIsBusy(since),
        ended: (error) => this.#lost(error),
      });
      this.#state = { name: 'connected', connection };
    };
    dial(this.#settings, abort.signal, use, patienceMs).catch((error: SoftnetException) => {
      if (abort.signal.aborted) return;
      this.#rush ||= systemClock.now() - startedAt > Timing.dial / 2;
      this.#lost(error);
    });
  }

  #lost(error: SoftnetException): void {
    if (this.#refused) this.#planComeback(error);
    else if (error instanceof NetworkErrorSoftnetException) {
      const delay = this.#backoff.next(this.#host.hasLinks() ? Timing.maxReconnectWithLinks : Timing.maxReconnect);
      this.#state = { name: 'waiting', timer: systemClock.after(delay, () => this.#dial()) };
      this.#host.lost(error, false);
    } else {
      this.#refused = true;
      this.#planComeback(error);
      this.#host.lost(error, true);
    }
  }

  #planComeback(error: SoftnetException): void {
    this.#state = { name: 'stopped' };
    if (!this.#host.triesComeback(error)) return;
    const timeout = setTimeout(() => this.#dial(), this.#comebackBackoff.next(Timing.maxComeback)).unref();
    this.#state = { name: 'waiting', timer: { cancel: () => clearTimeout(timeout) } };
  }
}
