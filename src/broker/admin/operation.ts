import { z } from 'zod';
import type { BrokerAddress } from '../../protocol/broker-address.js';
import { nameProblem } from '../../protocol/checks.js';
import { Limits } from '../../protocol/limits.js';
import type { Sites } from '../sites/sites.js';
import type { Store } from '../store/store.js';
import type { Caller } from './admin-tokens.js';
import type { Method } from './methods.js';
import type { Admin, AuditEntry } from './types.js';

/** What operations work with. */
export interface AdminContext {
  /** For reading. Every write goes through `sites.change`, to which the dispatcher adds the audit entry. */
  readonly store: Pick<Store, 'db'>;
  readonly sites: Pick<Sites, 'change' | 'presence' | 'flush' | 'unsavedBytes'>;
  readonly caller: Caller;
  /** The address in issued URIs. */
  readonly address: BrokerAddress;
}

/** One admin method: a schema for each parameter, in order, and what it does with arguments that passed them. */
export interface Operation<Name extends Method> {
  readonly params: Readonly<Record<string, z.ZodType>>;
  /** What the audit log is told, where that is not all the arguments with the site's name as the first. */
  audit?(...args: Parameters<Admin[Name]>): Pick<AuditEntry, 'site' | 'arguments'>;
  run(context: AdminContext, ...args: Parameters<Admin[Name]>): ReturnType<Admin[Name]>;
}

/** The operations of some methods. */
export type Operations<Names extends Method> = { readonly [Name in Names]: Operation<Name> };

const name = z.string().superRefine((text, context) => {
  const problem = nameProblem(text);
  if (problem) context.addIssue(problem);
});
const id = z.int().min(0);

/** Schemas that several operations share. */
export const input = {
  name,
  id,
  flag: z.boolean().optional(),
  roles: z.array(name).max(Limits.declarations).optional(),
  service: z.union([id, name], { error: "must be a service's id or hostname" }),
} as const;
