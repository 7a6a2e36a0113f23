import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { temporaryFolder } from '../../test/support/folder.js';
import { PUBLIC_HOST } from '../../test/system/lab/nat-lab.js';

const file = (path: string) => fileURLToPath(new URL(`../${path}`, import.meta.url));

/**
 * Starts a module of `bench/` in a process of its own, after the words of `prefix`. Each method of the result calls the
 * module's function of that name. With SOFTNET_PROFILE set to a folder, each process leaves a CPU profile there.
 */
export async function party(module: string, prefix: string[] = []) {
  const folder = process.env.SOFTNET_PROFILE;
  const profile = folder ? ['--cpu-prof', `--cpu-prof-dir=${folder}/${module.replace(/\W/g, '-')}`] : [];
  const [command, ...words] = [
    ...prefix,
    process.execPath,
    '--expose-gc',
    ...profile,
    file('parties/party.js'),
    file(`${module}.js`),
  ];
  const child = spawn(command, words, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const exited = new Promise((resolve) => child.on('exit', resolve));
  const waiting = new Map();
  const answer = (id) =>
    Promise.race([
      new Promise((resolve) => waiting.set(id, resolve)),
      exited.then(() => Promise.reject(new Error(`${module} has exited`))),
    ]);
  const kill = () => {
    if (folder && child.connected) child.disconnect();
    else child.kill('SIGKILL');
    return exited;
  };
  child.on('message', ({ id, result }) => waiting.get(id)(result));
  onTestFinished(kill);
  await answer(0);
  const call = (name, ...values) => {
    child.send({ id: waiting.size, name, values });
    return answer(waiting.size);
  };
  return new Proxy(
    {},
    { get: (_, name) => (name === 'then' ? undefined : name === 'kill' ? kill : call.bind(null, name)) },
  );
}

/** A broker with its default TLS and its data on disk. */
export async function brokerParty(options = {}, prefix: string[] = []) {
  const broker = await party('parties/broker', prefix);
  const data = temporaryFolder();
  return { broker, data, port: await broker.start({ port: 0, data, ...options }) };
}

/** The only option that differs from the defaults is the one that picks the path. */
export const PATHS = {
  tcp: { path: 'p2p', directPaths: ['tcp'] },
  udp: { path: 'p2p', directPaths: ['udp'] },
  ice: { path: 'p2p', directPaths: ['ice'] },
  proxy: { path: 'proxy' },
};

/**
 * A broker, a service and a client that has no link yet, each in its own process. With a lab, the service is on side b
 * and the client on side a. `prefix` goes before the commands of those two.
 */
export async function loggedInParties({ lab = undefined, durable = false, options = {}, prefix = [] } = {}) {
  const { broker } = await brokerParty({ host: lab ? PUBLIC_HOST : '127.0.0.1' }, lab?.on('public'));
  const { serviceUris, clientUri } = await broker.addSite('bench');
  const [service, client] = await Promise.all([
    party('parties/service', [...(lab?.on('b') ?? []), ...prefix]),
    party('parties/client', [...(lab?.on('a') ?? []), ...prefix]),
  ]);
  await service.start({ uri: serviceUris[0], stateDir: durable ? temporaryFolder() : undefined });
  await client.start({ uri: clientUri, ...options });
  return { broker, service, client };
}

/** `loggedInParties`, with a link on that path. */
export async function softnetParties(path: keyof typeof PATHS, setup = {}) {
  const parties = await loggedInParties({ ...setup, options: PATHS[path] });
  const taken = await parties.client.path();
  if (taken !== path) throw new Error(`the connection took the ${taken} path, not ${path}`);
  return parties;
}

/** The same three for HyperDHT, with bootstrap nodes of its own in the broker's place. */
export async function hyperdhtParties(lab = undefined) {
  const [testnet, service, client] = await Promise.all(
    ['public', 'b', 'a'].map((host) => party('peers/hyperdht', lab?.on(host))),
  );
  const bootstrap = await testnet.testnet(lab && PUBLIC_HOST);
  await service.join(bootstrap);
  await client.join(bootstrap, await service.listen());
  return { testnet, service, client };
}

/** Ends every process of a contender. */
export const killAll = (parties) => Promise.all(Object.values(parties).map((each) => each.kill()));
