import type { Admin } from './admin/types.js';
import { type BrokerOptions, checkBrokerOptions } from './options.js';
import type { BrokerCertificate } from './wire/pem.js';

/** A running broker. */
export interface Broker extends AsyncDisposable {
  /** The TCP and UDP port that it listens on. */
  readonly port: number;
  /** Gives whoever has it full control, through `connectAdmin`. Keep it secret. `resetAdminToken` changes it. */
  readonly adminUri: string;
  readonly admin: Admin;
  /**
   * Serves a renewed certificate to new connections, and keeps the open ones. Rejects with a `TypeError`, and keeps the
   * old one, if the new one is unusable or the broker was not started with a certificate.
   */
  reloadCertificate(tls: BrokerCertificate): Promise<void>;
  /** Stops the broker and frees its port and folder. Repeatable. Endpoints keep trying to reconnect. */
  close(): Promise<void>;
}

/** Starts a broker. Rejects with a `TypeError` or `RangeError` for a bad option, and otherwise a `BrokerError`. */
export async function startBroker(options: BrokerOptions = {}): Promise<Broker> {
  const settings = checkBrokerOptions(options);
  // Programs that import this entry point but run no broker, such as most commands, load none of its dependencies.
  const { openNode } = await import('./node.js');
  return openNode(settings);
}
