export { type ConnectOptions, connect, createAgent, createSocket } from './connect.js';
export { type ExposeOptions, expose } from './expose.js';
export { type Forwarding, type ForwardOptions, forward } from './forward.js';
export { type ServeOptions, serve } from './serve.js';
export type { SocketOptions } from './socket/virtual-socket.js';
