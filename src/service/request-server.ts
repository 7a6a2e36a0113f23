import { type AccessRule, admits } from '../protocol/access.js';
import { RequestCancelledSoftnetException } from '../protocol/exceptions.js';
import type { LinkMessage, Refusal, RequestBody, ResponseBody, TargetFailure } from '../protocol/link-messages.js';
import { ProtocolViolation } from '../protocol/violation.js';
import { abortError, type Channel } from '../transport/link/channel.js';
import { MAX_FRAME_VALUE } from '../transport/link/frames.js';
import type { QueuedMessage } from '../transport/link/message-lane.js';
import type { Multiplexer } from '../transport/link/multiplexer.js';
import { runBeforeAccept } from './before-accept.js';
import type { Port, PortSettings } from './port.js';
import type { Ports } from './ports.js';
import type { Procedures } from './procedures.js';
import { type Caller, LiveRequest } from './request-context.js';

/** A connection that a service has turned down. */
export interface RefusedConnection extends Caller {
  readonly protocol: 'tcp' | 'udp';
  readonly port: number;
  /** The path by which it would have travelled. */
  readonly path: 'tcp' | 'udp' | 'ice' | 'proxy';
  /** The `code` of the exception that the client gets. */
  readonly reason: 'PortUnreachable' | 'AccessDenied' | 'ServiceBusy';
}

/** What a service offers on all its links. */
export interface Offerings {
  readonly ports: Ports;
  readonly procedures: Procedures;
  refused(connection: RefusedConnection): void;
}

/** How connections of one protocol are made. */
interface PortSpace<C extends Channel, Settings extends PortSettings> {
  readonly protocol: 'tcp' | 'udp';
  readonly ports: ReadonlyMap<number, Port<C, Settings>>;
  open(settings: Settings): C;
  /** Tells the client. */
  accept(channel: C): void;
}

/** Answers the requests of one link. Every request passes its access rule, and loses what it got with its access. */
export class RequestServer {
  readonly #caller: Caller;
  readonly #channels: Multiplexer;
  readonly #ports: Ports;
  readonly #procedures: Procedures;
  readonly #refused: Offerings['refused'];
  /** The calls whose caller still waits. */
  readonly #calls = new Map<number, { context: LiveRequest; rule: AccessRule }>();
  readonly #granted = new Map<Channel, AccessRule>();
  #lastId = 0;

  constructor(caller: Caller, channels: Multiplexer, { ports, procedures, refused }: Offerings) {
    this.#refused = refused;
    this.#procedures = procedures;
    this.#caller = caller;
    this.#channels = channels;
    this.#ports = ports;
  }

  receive(message: LinkMessage): void {
    if (message.type === 'response') throw new ProtocolViolation('a response from a client');
    if (message.type === 'cancel') this.#abandon(message.value, 'the caller no longer waits');
    if (message.type !== 'request') return;
    const { id, body } = message.value;
    if (id <= this.#lastId) throw new ProtocolViolation('request ids must rise');
    // The id names the connection in every frame.
    if (id > MAX_FRAME_VALUE) throw new ProtocolViolation('a request id that fits no frame');
    this.#lastId = id;
    const refusal = this.#serve(id, body);
    if (refusal) this.#respond(id, { type: 'refused', value: refusal });
  }

  /** The user's roles have changed. */
  enforce(): void {
    for (const [channel, rule] of this.#granted) if (!this.#admits(rule)) channel.abort('revoked');
    for (const [id, { rule }] of this.#calls) {
      if (this.#admits(rule)) continue;
      this.#respond(id, { type: 'refused', value: 'AccessDenied' });
      this.#abandon(id, "the caller's access was revoked");
    }
  }

  /** The link has ended. */
  close(): void {
    for (const id of this.#calls.keys()) this.#abandon(id, 'the link to the caller has ended');
  }

  #serve(id: number, body: RequestBody): Refusal | undefined {
    switch (body.type) {
      case 'tcpConnect':
        this.#connect(id, body.value, {
          protocol: 'tcp',
          ports: this.#ports.tcp,
          open: ({ tcpOptions }) => this.#channels.openStream(id, tcpOptions.receiveBufferSize),
          accept: (stream) => {
            stream.receiveCredit(body.value.window);
            const accepted: ResponseBody = { type: 'accepted', value: { window: stream.window.limit } };
            const answer = this.#respond(id, accepted, () => stream.announce());
            // An answer that waits holds its stream in memory, though a closed stream counts against no limit.
            stream.whenClosed(() => this.#channels.withdraw(answer));
          },
        });
        return undefined;
      case 'udpConnect':
        this.#connect(id, body.value, {
          protocol: 'udp',
          ports: this.#ports.udp,
          open: () => this.#channels.openFlow(id),
          accept: () => this.#respond(id, { type: 'accepted', value: { window: 0 } }),
        });
        return undefined;
      case 'call':
        return this.#call(id, body.value);
      case 'ping':
        this.#respond(id, { type: 'accepted', value: { window: 0 } });
        return undefined;
      case 'listPorts':
        if (this.#channels.isBacklogged) return 'ServiceBusy';
        this.#respond(id, {
          type: 'ports',
          value: this.#ports.list.page(body.value.from, (rule) => this.#admits(rule)),
        });
        return undefined;
      default:
        return 'Unsupported';
    }
  }

  #connect<C extends Channel, Settings extends PortSettings>(
    id: number,
    { virtualPort, sessionTag }: { virtualPort: number; sessionTag?: Uint8Array },
    { protocol, ports, open, accept }: PortSpace<C, Settings>,
  ): void {
    const refuse = (reason: RefusedConnection['reason'], target?: TargetFailure): void => {
      this.#refused({ ...this.#caller, protocol, port: virtualPort, path: this.#channels.streamPath.kind, reason });
      this.#channels.send({ type: 'response', value: { id, body: { type: 'refused', value: reason }, target } });
    };
    const port = ports.get(virtualPort);
    const refusal = port && this.#refusalAt(port);
    if (!port || refusal) {
      refuse(refusal ?? 'PortUnreachable');
      return;
    }
    const { rule, beforeAccept } = port.settings;
    const context = new LiveRequest(this.#caller, sessionTag);
    // Opened before any wait, so that it counts against the link's limits, and the client's reset finds it.
    const channel = open(port.settings);
    channel.whenClosed(() => {
      this.#granted.delete(channel);
      context.abort(() => new RequestCancelledSoftnetException('the connection has closed'));
    });
    const grant = (): void => {
      accept(channel);
      this.#granted.set(channel, rule);
      port.arrive({ context, channel });
    };
    const turnDown: typeof refuse = (reason, target) => {
      refuse(reason, target);
      channel.lose(abortError('aborted'), false);
    };
    const decide = (failure: TargetFailure | undefined): void => {
      // The port may have closed meanwhile, and the user may have lost a role.
      if (ports.get(virtualPort) !== port) turnDown('PortUnreachable');
      else if (!this.#admits(rule)) turnDown('AccessDenied');
      else if (failure) turnDown('PortUnreachable', failure);
      else grant();
    };
    if (beforeAccept) runBeforeAccept(beforeAccept, { context, channel }, this.#channels.clock, decide);
    else grant();
  }

  #refusalAt<C extends Channel>(port: Port<C>): RefusedConnection['reason'] | undefined {
    if (!this.#admits(port.settings.rule)) return 'AccessDenied';
    return port.isFull || this.#channels.isBusy ? 'ServiceBusy' : undefined;
  }

  #call(id: number, call: Extract<RequestBody, { type: 'call' }>['value']): Refusal | undefined {
    const procedure = this.#procedures.find(call.name);
    if (!procedure) return 'MissingProcedure';
    if (!this.#admits(procedure.rule)) return 'AccessDenied';
    if (!this.#procedures.hasRoomFor(procedure, this.#caller.user) || this.#channels.isBacklogged) return 'ServiceBusy';
    const context = new LiveRequest(this.#caller, call.sessionTag);
    this.#calls.set(id, { context, rule: procedure.rule });
    this.#procedures.run(procedure, context, call.arguments, (body) => {
      if (this.#calls.delete(id)) this.#respond(id, body);
    });
    return undefined;
  }

  #abandon(id: number, why: string): void {
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    call?.context.abort(() => new RequestCancelledSoftnetException(why));
  }

  #admits(rule: AccessRule): boolean {
    return admits(rule, this.#caller.user.standing);
  }

  #respond(id: number, body: ResponseBody, onSealed?: () => void): QueuedMessage {
    return this.#channels.send({ type: 'response', value: { id, body } }, onSealed);
  }
}
