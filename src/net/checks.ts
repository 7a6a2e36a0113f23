import { ClientEndpoint, ServiceEndpoint } from '../index.js';

const MAX_VIRTUAL_PORT = 2 ** 31 - 1;

/** What an option must be, and how an error says so. */
type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];

const optional = (expected: string, accepts: Rule[1]): Rule => [
  expected,
  (value) => value === undefined || accepts(value),
];
const text = optional('a string that is not empty', (value) => typeof value === 'string' && value !== '');
const callback = optional('a function', (value) => typeof value === 'function');

/** An option means the same in every function that takes it. */
const RULES = {
  // The endpoint knows the declared roles, so it checks this one.
  access: ['anything', () => true],
  allowHalfOpen: optional('a boolean', (value) => typeof value === 'boolean'),
  host: text,
  listen: text,
  name: text,
  onConnect: callback,
  onConnection: callback,
  onError: callback,
  port: [
    `a whole number from 0 to ${MAX_VIRTUAL_PORT}`,
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= MAX_VIRTUAL_PORT,
  ],
  protocol: ["'tcp' or 'udp'", (value) => value === 'tcp' || value === 'udp'],
  signal: optional('an AbortSignal', (value) => value instanceof AbortSignal),
  target: ["'host:port' or 'unix:/path'", (value) => typeof value === 'string'],
} satisfies Record<string, Rule>;

/** Throws `TypeError` unless `value` suits the option or argument of that name. */
export function check(name: keyof typeof RULES, value: unknown): void {
  const [expected, accepts]: Rule = RULES[name];
  if (!accepts(value)) throw new TypeError(`${name} must be ${expected}`);
}

/** Throws `TypeError` unless `options` is an object. */
export function checkObject(options: unknown, caller: string): asserts options is Record<string, unknown> {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(`the options of ${caller} must be an object`);
  }
}

/** Checks each `known` option, and refuses any other: a misspelt `access` must not pass in silence. */
export function checkOptions(options: unknown, caller: string, known: readonly (keyof typeof RULES)[]): void {
  checkObject(options, caller);
  const unknown = Object.keys(options).find((key) => !known.some((name) => name === key));
  if (unknown !== undefined) {
    const list = known.join(', ');
    throw new TypeError(`unknown option ${JSON.stringify(unknown)} in the options of ${caller}; known are ${list}`);
  }
  for (const name of known) check(name, options[name]);
}

/** Throws `TypeError` unless `client` is one. */
export function checkClient(client: ClientEndpoint): void {
  if (!(client instanceof ClientEndpoint)) throw new TypeError('client must be a ClientEndpoint');
}

/** Throws `TypeError` unless `service` is one. */
export function checkService(service: ServiceEndpoint): void {
  if (!(service instanceof ServiceEndpoint)) throw new TypeError('service must be a ServiceEndpoint');
}

/** Throws `TypeError` if `host` is left out on a site that has more than one service to choose from. */
export function checkHostGiven(client: ClientEndpoint, host: string | undefined): void {
  if (host === undefined && !client.isSingleService())
    throw new TypeError('host must be given on a multi-service site');
}
