import type { Address } from './address.js';

/** A local port whose traffic goes into tunnels. */
export interface LocalPort {
  /** Where it is bound. */
  readonly address: Address;
  /** Stops listening, and aborts what is open. Resolves once the port is free. */
  close(): Promise<void>;
}

/** Opens a tunnel for one local peer. It reports its own failures, and gives up when `signal` fires. */
export type OpenTunnel<Tunnel> = (source: Address, signal: AbortSignal) => Promise<Tunnel>;
