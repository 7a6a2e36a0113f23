import { asn, type Infer } from '../codec/index.js';
import { field, OPEN } from './fields.js';
import { Limits } from './limits.js';
import { Contract, Structure } from './structure.js';

const ServiceLogin = asn
  .sequence(
    {
      uuid: asn.uuid,
      password: field.name,
      structure: Structure,
      version: asn.optional(field.name),
      /** The operating system, processor and runtime, for the administrator to see. */
      platform: asn.optional(field.name),
    },
    OPEN,
  )
  .named('ServiceLogin');

const ClientLogin = asn
  .sequence(
    {
      key: field.name,
      /** Absent for a stateless guest, whose `key` is the site's guest key. */
      password: asn.optional(field.name),
      multiService: asn.boolean,
      contract: asn.optional(Contract),
      description: asn.optional(field.name),
      /** The login gets an id of its own, beside the account's others. An older broker skips this, and lets it displace. */
      concurrent: asn.optional(asn.boolean),
    },
    OPEN,
  )
  .named('ClientLogin');

/** A service that has a token. It gets the account of `uuid`, else the one that its key has on the site, else a new one. */
export const Enrolment = asn
  .sequence(
    {
      token: field.name,
      /** From an earlier `Welcome`. */
      uuid: asn.optional(asn.uuid),
      /** Chosen by the service, and always the same for one key. */
      password: field.name,
      /** A wish: where it is taken, the broker adds to it. */
      hostname: field.name,
      structure: Structure,
      version: asn.optional(field.name),
      platform: asn.optional(field.name),
    },
    OPEN,
  )
  .named('Enrolment');
export type Enrolment = Infer<typeof Enrolment>;

/** Who logs in. */
export const Account = asn
  .choice({ service: ServiceLogin, client: ClientLogin, enrolment: Enrolment }, OPEN)
  .named('Account');
export type Account = Infer<typeof Account>;

/** The endpoint's second message, which it sends without waiting for an answer to `hello`. */
export const Login = asn
  .sequence(
    {
      account: Account,
      /** Random for each endpoint object. A login with another one evicts; one with the same only replaces. */
      instanceId: field.randomId,
      /** Grows with each login of one instance, so that a login that was held up cannot replace a later one. */
      attempt: field.count,
      publicKey: field.publicKey,
      /** The endpoint sends something at least this often; the broker drops it after twice as long in silence. */
      pingMs: asn.integer({ min: Limits.minPingMs, max: Limits.maxPingMs }),
      /** While another instance is logged in on the account, this login gets `DuplicateLogin` and changes nothing. */
      yielding: asn.optional(asn.boolean),
    },
    OPEN,
  )
  .named('Login');
export type Login = Infer<typeof Login>;

/** The first message. Its shape never changes, so that any broker can answer it. */
export const Hello = asn.sequence({ minVersion: field.count, maxVersion: field.count }, OPEN).named('Hello');

/** The login was accepted. The endpoint's lists and state follow. */
export const Welcome = asn
  .sequence(
    {
      version: field.count,
      siteId: field.randomId,
      /** The service's or client's id. That of a stateless guest or a concurrent login is derived from its instance and key. */
      accountId: field.count,
      /** The endpoint's address as the broker sees it. */
      observedAddress: asn.optional(field.address),
      /** The UDP port on which the broker answers STUN. */
      stunPort: asn.optional(field.port),
      /** Another such port. A NAT's kind shows in how it treats two destinations. */
      secondStunPort: asn.optional(field.port),
      /** A service's account, for one that has enrolled to keep. */
      uuid: asn.optional(asn.uuid),
      /** The broker knows `Login.yielding`. An older one skips that field, and lets the login displace. */
      honoursYielding: asn.optional(asn.boolean),
    },
    OPEN,
  )
  .named('Welcome');
export type Welcome = Infer<typeof Welcome>;

/** The last message of a connection that the broker ends, at login or later. Only `Retry` invites another login. */
export const Goodbye = asn
  .sequence(
    {
      reason: asn
        .enumerated(
          [
            'Retry',
            'PasswordNotMatched',
            'ClientNotRegistered',
            'ServiceNotRegistered',
            'DuplicateLogin',
            'IncompatibleProtocolVersion',
          ],
          { fallback: 'Retry' },
        )
        .named('GoodbyeReason'),
      detail: field.text,
    },
    OPEN,
  )
  .named('Goodbye');
export type Goodbye = Infer<typeof Goodbye>;
