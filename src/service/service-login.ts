import { hostname as machineName } from 'node:os';
import { join } from 'node:path';
import type { LinkContext } from '../endpoint/link-context.js';
import { checkPassword, type EndpointOptions } from '../endpoint/options.js';
import { readStateFile, type StateFormat, type StateReporter, writeStateFile } from '../endpoint/state/state-file.js';
import { checkName } from '../protocol/checks.js';
import type { SoftnetException } from '../protocol/exceptions.js';
import { Limits } from '../protocol/limits.js';
import type { Account } from '../protocol/login-messages.js';
import { Structure } from '../protocol/structure.js';
import { isUuid, type ServiceURI } from '../protocol/uri.js';

/** What is left of a login once its other fields are as long as they can be. */
const MAX_STRUCTURE = Limits.login - 4096;

const PLATFORM = `${process.platform} ${process.arch}, Node ${process.versions.node}`;

const ACCOUNT_FORMAT: StateFormat = {
  check: ({ uuid }) => (typeof uuid === 'string' && isUuid(uuid) ? { uuid } : undefined),
};

/** The options that go into a service's login. */
export interface LoginOptions extends EndpointOptions {
  /** The version of your service, for clients and the administrator to see. */
  readonly version?: string;
  /** With an enrolment URI: the name to ask for; the machine's by default. If it is taken, the broker adds to it. */
  readonly hostname?: string;
}

/** How a service logs in. */
export interface ServiceLogin {
  /** Whether an earlier process on this state folder has had an account. */
  readonly wasEnrolled: boolean;
  account(): Account;
  /** The broker has accepted a login. */
  welcomed(): void;
}

/** Checks the options, and returns how to log in: with the URI's account, or with its token and the stored account. */
export function serviceLogin(
  options: LoginOptions,
  uri: ServiceURI,
  structure: Structure,
  context: LinkContext,
  report: StateReporter,
): ServiceLogin {
  const size = Structure.encode(structure).length;
  if (size > MAX_STRUCTURE) throw new RangeError(`structure may have ${MAX_STRUCTURE} bytes, encoded, not ${size}`);
  const version = options.version ? checkName(options.version, 'version') : undefined;
  const { id } = uri.reveal();
  if (!uri.isEnrolment()) {
    if (options.hostname !== undefined) throw new TypeError('hostname is only for an enrolment URI');
    const value = { uuid: id, password: checkPassword(options, uri), structure, version, platform: PLATFORM };
    return { wasEnrolled: false, account: () => ({ type: 'service', value }), welcomed: () => {} };
  }
  if (options.stateDir === undefined) throw new TypeError('an enrolment URI needs a stateDir, to keep the account in');
  const hostname = checkName(options.hostname ?? (machineName() || 'device'), 'hostname');
  // Derived, so that a crash between the broker's commit and our own record of it loses nothing.
  const password = context.derive('softnet enrolment password');
  const file = join(options.stateDir, 'account.json');
  let uuid = readStateFile(file, ACCOUNT_FORMAT, report)?.uuid;
  let stored = uuid;
  return {
    wasEnrolled: stored !== undefined,
    account: () => ({
      type: 'enrolment',
      value: { token: id, uuid, password, hostname, structure, version, platform: PLATFORM },
    }),
    welcomed(): void {
      const issued = context.welcome?.uuid;
      if (issued === undefined || issued === stored) return;
      uuid = issued;
      try {
        writeStateFile(file, { uuid }, true);
        stored = uuid;
      } catch (error) {
        report(error as SoftnetException);
      }
    },
  };
}
