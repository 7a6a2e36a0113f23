import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { bindAddressOf, partyOf } from '../addresses.js';
import type { DirectSettings, Path } from '../path.js';
import { readAfterToken } from './tcp-path.js';

/** Connections that have not knocked yet: how many there may be, and for how long. */
const MAX_STRANGERS = 64;
const KNOCK_MS = 3000;

/** Paths for one knock. An offer names no more addresses, and an eavesdropper could repeat the knock for ever. */
const MAX_PATHS = 16;

/** Ports of a range to try before giving up. */
const MAX_PORT_TRIES = 256;

/** A client that is expected. */
export interface Guest {
  readonly knock: Buffer;
  readonly reply: Buffer;
  arrived(path: Path): void;
}

/** The address is kept, since a server that has closed no longer has one. */
interface Listening {
  readonly server: Server;
  readonly address: AddressInfo;
}

/** Listens on a free port that the settings allow. */
export async function listen(settings: DirectSettings, accept: (socket: Socket) => void): Promise<Server> {
  const [first, last] = settings.portRange ?? [0, 0];
  const count = last - first + 1;
  const start = randomInt(count);
  for (let tries = 1; ; tries++) {
    const server = createServer({ noDelay: true }, accept);
    // With no host, Node listens on both families, or on IPv4 where there is no IPv6.
    server.listen({ host: bindAddressOf(settings), port: first + ((start + tries) % count), exclusive: true });
    try {
      await once(server, 'listening');
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if ((code === 'EADDRINUSE' || code === 'EACCES') && tries < Math.min(count, MAX_PORT_TRIES)) continue;
      throw error;
    }
    return server.on('error', (error) => settings.logger.warn({ error: error.message }, 'tcp accept failed'));
  }
}

/** The one listening socket of a service, open only while a guest is expected. */
export class TcpListener {
  readonly #settings: DirectSettings;
  readonly #guests = new Map<string, { readonly guest: Guest; paths: number }>();
  /** Oldest first. */
  readonly #strangers = new Map<Socket, { readonly party: string; readonly deadline: NodeJS.Timeout }>();
  #server: Promise<Listening> | undefined;

  constructor(settings: DirectSettings) {
    this.#settings = settings;
  }

  /** Resolves with the address that the guest should come to. */
  async expect(guest: Guest): Promise<AddressInfo> {
    this.#guests.set(guest.knock.toString('hex'), { guest, paths: 0 });
    this.#server ??= this.#listen().catch((error: unknown) => {
      this.#server = undefined;
      throw error;
    });
    return (await this.#server).address;
  }

  /** Stops expecting a guest. Its paths live on. */
  forget(guest: Guest): void {
    this.#guests.delete(guest.knock.toString('hex'));
    const current = this.#server;
    current?.then(({ server }) => {
      if (this.#guests.size > 0 || this.#server !== current) return;
      this.#server = undefined;
      server.close();
      for (const socket of this.#strangers.keys()) this.#drop(socket);
    }, ignore);
  }

  async #listen(): Promise<Listening> {
    const server = await listen(this.#settings, (socket) => this.#accept(socket));
    return { server, address: server.address() as AddressInfo };
  }

  #accept(socket: Socket): void {
    const deadline = setTimeout(() => this.#drop(socket), KNOCK_MS);
    this.#strangers.set(socket, { party: partyOf(socket.remoteAddress ?? ''), deadline });
    socket.on('error', ignore);
    socket.on('close', () => this.#unlist(socket));
    socket.on(
      'data',
      readAfterToken(socket, (knock) => {
        const expected = this.#guests.get(knock.toString('hex'));
        if (!expected || ++expected.paths > MAX_PATHS) return undefined;
        this.#unlist(socket);
        socket.write(expected.guest.reply);
        return (path) => expected.guest.arrived(path);
      }),
    );
    if (this.#strangers.size > MAX_STRANGERS) this.#makeRoom();
  }

  /**
   * Drops the oldest connection of the party that holds the most. Refusing the newest instead would let idle
   * connections lock the client out, whereas a real client knocks at once and so is never a stranger for long.
   */
  #makeRoom(): void {
    const held = new Map<string, number>();
    for (const { party } of this.#strangers.values()) held.set(party, (held.get(party) ?? 0) + 1);
    const most = Math.max(...held.values());
    for (const [socket, { party }] of this.#strangers) {
      if (held.get(party) !== most) continue;
      this.#drop(socket);
      return;
    }
  }

  #drop(socket: Socket): void {
    this.#unlist(socket);
    socket.destroy();
  }

  #unlist(socket: Socket): void {
    clearTimeout(this.#strangers.get(socket)?.deadline);
    this.#strangers.delete(socket);
  }
}

function ignore(): void {}
