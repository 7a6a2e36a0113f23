import { ASNDecoder, ASNEncoder, type SequenceDecoder, type SequenceEncoder } from '../codec/index.js';
import type { MembershipUser } from '../endpoint/user.js';
import { type Access, type AccessRule, toAccessRule } from '../protocol/access.js';
import { checkFunction, checkInteger, checkName, checkOptions, checkSize } from '../protocol/checks.js';
import { Limits } from '../protocol/limits.js';
import type { ResponseBody } from '../protocol/link-messages.js';
import { Procedure, packArguments, unpackArguments } from '../protocol/procedure.js';
import type { RequestContext } from './request-context.js';

/** What the arguments of all running calls may take, whatever the limits of their procedures. Guests get half. */
const MAX_RUNNING_BYTES = 64 * 1024 * 1024;
const CALL_OVERHEAD = 1024;
const THREW: ResponseBody = { type: 'failed', value: { errorCode: -1, errorData: Uint8Array.of(0x30, 0) } };

/** The options of `registerProcedure`. */
export interface ProcedureOptions {
  /** Calls beyond this many at once get `ServiceBusy`. A call counts until its handler ends, even if cancelled. */
  readonly concurrencyLimit?: number;
  /** By default, every client that the site admits. */
  readonly access?: Access;
}

/** Reads `parameters` and fills `result`. To fail, it fills `error` and returns a whole number other than 0. */
export type ProcedureHandler = (
  context: RequestContext,
  parameters: SequenceDecoder,
  result: SequenceEncoder,
  error: SequenceEncoder,
) => unknown;

/** The handler of a procedure made with `defineProcedure`. */
export type TypedProcedureHandler<Input, Output> = (input: Input, context: RequestContext) => Output | Promise<Output>;

/** A procedure that a service offers. */
export interface Registration {
  readonly rule: AccessRule;
  readonly limit: number;
  running: number;
  /** Starts the handler. Gives what it returned, and how to make the answer from that once it has settled. */
  start(context: RequestContext, encoding: Uint8Array): [unknown, (returned: unknown) => ResponseBody];
}

/** A service's procedures. */
export class Procedures {
  readonly #registered = new Map<string, Registration>();
  readonly #roles: readonly string[];
  readonly #report: (error: unknown) => void;
  #runningBytes = 0;

  constructor(declaredRoles: readonly string[], report: (error: unknown) => void) {
    this.#roles = declaredRoles;
    this.#report = report;
  }

  register(procedure: unknown, handler: unknown, options: ProcedureOptions): void {
    const typed = procedure instanceof Procedure;
    const name = typed ? procedure.name : checkName(procedure, 'the procedure name');
    checkFunction(handler, "the procedure's handler");
    checkOptions(options, 'the options of registerProcedure', ['concurrencyLimit', 'access']);
    const { concurrencyLimit = Infinity, access } = options;
    if (concurrencyLimit !== Infinity) checkInteger(concurrencyLimit, 'concurrencyLimit', 1, 2 ** 31 - 1);
    if (this.#registered.has(name)) throw new RangeError(`the procedure "${name}" is already registered`);
    this.#registered.set(name, {
      rule: toAccessRule(access, this.#roles),
      limit: concurrencyLimit,
      running: 0,
      start: typed
        ? startTyped(procedure, handler as TypedProcedureHandler<unknown, unknown>)
        : startPlain(handler as ProcedureHandler),
    });
  }

  find(name: string): Registration | undefined {
    return this.#registered.get(name);
  }

  hasRoomFor(procedure: Registration, user: MembershipUser): boolean {
    return procedure.running < procedure.limit && this.#runningBytes < MAX_RUNNING_BYTES / (user.isGuest() ? 2 : 1);
  }

  /** Runs a call, and passes its answer to `respond` exactly once, perhaps before returning. */
  run(
    procedure: Registration,
    context: RequestContext,
    encoding: Uint8Array,
    respond: (body: ResponseBody) => void,
  ): void {
    const cost = encoding.length + CALL_OVERHEAD;
    procedure.running++;
    this.#runningBytes += cost;
    const end = (body: ResponseBody): void => {
      procedure.running--;
      this.#runningBytes -= cost;
      respond(body);
    };
    const fail = (error: unknown): void => {
      end(THREW);
      // A handler that stops because its signal fired has done what it should.
      const reason: unknown = context.signal.reason;
      const stopped = reason !== undefined && (error === reason || (error instanceof Error && error.cause === reason));
      if (!stopped) this.#report(error);
    };
    let body: ResponseBody;
    try {
      const [returned, answer] = procedure.start(context, encoding);
      if (isThenable(returned)) {
        Promise.resolve(returned).then(answer).then(end, fail).catch(this.#report);
        return;
      }
      body = answer(returned);
    } catch (error) {
      fail(error);
      return;
    }
    end(body);
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}

function resultOf(encoding: Uint8Array): ResponseBody {
  return { type: 'result', value: checkSize(encoding, "a procedure's result", Limits.procedureData) };
}

function startTyped<I, O>(procedure: Procedure<I, O>, handler: TypedProcedureHandler<I, O>): Registration['start'] {
  const answer = (output: unknown): ResponseBody => resultOf(packArguments(procedure.output, output as O));
  return (context, encoding) => [handler(unpackArguments(procedure.input, encoding), context), answer];
}

function startPlain(handler: ProcedureHandler): Registration['start'] {
  return (context, encoding) => {
    const [result, error] = [new ASNEncoder(), new ASNEncoder()];
    const answer = (returned: unknown): ResponseBody => {
      if (typeof returned !== 'number' || returned === 0) return resultOf(result.getEncoding());
      const errorCode = checkInteger(
        returned,
        "a procedure's error code",
        Number.MIN_SAFE_INTEGER,
        Number.MAX_SAFE_INTEGER,
      );
      const errorData = checkSize(error.getEncoding(), "a procedure's error data", Limits.procedureError);
      return { type: 'failed', value: { errorCode, errorData } };
    };
    return [handler(context, ASNDecoder.Sequence(encoding), result.Sequence(), error.Sequence()), answer];
  };
}
