import type { ClientEndpoint, PingResult, RemoteService } from '../../index.js';
import { type ClientFactory, type ClientFlags, chosenService, connectWithin } from '../endpoints/client.js';
import { codeOf, explain } from '../terminal/errors.js';
import { brokerFindings } from './broker-findings.js';
import { type Finding, failedWith } from './finding.js';
import { binaryFinding, natFinding, type UdpReport, udpFinding } from './network-findings.js';
import { type PathOutcome, pathFinding, type Surroundings, verdict } from './path-findings.js';

type PathKind = PingResult['path'];

const PINGS = 3;
/** An attempt at a direct path may take this long to fail, and only then says why. */
const ATTEMPT_SECONDS = 10;

/** Runs the checks in turn, up to the first failure that makes the rest pointless. */
export async function* examine(create: ClientFactory, flags: ClientFlags, seconds: number): AsyncGenerator<Finding> {
  const client = await create();
  let surroundings: Surroundings | undefined;
  try {
    surroundings = yield* examineNetwork(client, seconds);
    if (!surroundings) return;
    const service = serviceFinding(client, flags);
    yield service;
    if (service.result !== 'ok') return;
  } finally {
    await client.close();
  }

  const outcomes: PathOutcome[] = [];
  for (const path of ['tcp', 'udp', 'ice', 'proxy'] as const) {
    const reason = whyNotTry(path, flags, surroundings);
    try {
      const outcome: PathOutcome = reason
        ? { path, state: 'skipped', reason }
        : await tryPath(path, create, flags, seconds);
      outcomes.push(outcome);
      yield pathFinding(outcome);
    } catch (error) {
      yield failedWith('link', error);
      return;
    }
  }
  yield verdict(outcomes, surroundings);
}

/** Leaves the client online, or else returns nothing. */
async function* examineNetwork(
  client: ClientEndpoint,
  seconds: number,
): AsyncGenerator<Finding, Surroundings | undefined> {
  const diagnostics = await client.diagnostics();
  const iceProblem = await diagnostics.iceProblem();
  yield binaryFinding(iceProblem);
  const trace = await diagnostics.traceBroker(seconds * 1000);
  yield* brokerFindings(trace);
  if (trace.failure) return undefined;
  try {
    await connectWithin(client, seconds);
  } catch (error) {
    yield failedWith('login', error);
    return undefined;
  }
  yield { check: 'login', result: 'ok', message: `online as the user '${client.getUser()?.getName()}'` };

  let udp: UdpReport | undefined;
  try {
    udp = await diagnostics.probeUdp();
    yield* [udpFinding(udp), natFinding(udp)];
  } catch (error) {
    // Behind an HTTP proxy, only the proxy may be able to resolve the broker's name.
    const advice = "udp and ice paths need this machine itself to resolve the broker's name, and to send it UDP";
    yield { ...failedWith('udp', error), result: 'warn', advice };
  }
  return { udp, hasBinary: iceProblem === undefined };
}

/** A site's only service needs no naming, even on a multi-service site. */
function serviceOf(client: ClientEndpoint, flags: ClientFlags): RemoteService {
  const [first] = client.getServices();
  return flags.service === undefined && first ? first : chosenService(client, flags);
}

function serviceFinding(client: ClientEndpoint, flags: ClientFlags): Finding {
  const check = 'service';
  const services = client.getServices();
  if (flags.service === undefined && services.length > 1) {
    const message = `the site has ${services.length} services, so no path was tried`;
    return {
      check,
      result: 'warn',
      message,
      advice: "choose one with --service HOSTNAME; 'softnet status' lists them",
    };
  }
  if (!services[0]?.getHostname()) {
    return {
      check,
      result: 'fail',
      message: 'the site has no service',
      advice: "ask the broker's administrator to add one",
    };
  }
  try {
    const service = serviceOf(client, flags);
    const hostname = service.getHostname();
    if (service.isOnline()) return { check, result: 'ok', message: `'${hostname}' is online`, hostname };
    const message = `'${hostname}' ${service.getPublicKey() ? 'is offline' : 'has never been online'}`;
    const advice = "check that the device is on and runs its service, such as 'softnet expose', and read its log";
    return { check, result: 'fail', message, advice, hostname };
  } catch (error) {
    return failedWith(check, error);
  }
}

function whyNotTry(path: PathKind, flags: ClientFlags, { hasBinary }: Surroundings): string | undefined {
  if (flags.path === (path === 'proxy' ? 'p2p' : 'proxy')) return `--path is ${flags.path}`;
  return path === 'ice' && !hasBinary ? 'it needs node-datachannel' : undefined;
}

/** Pings with a client that may use no other path. Throws for a failure that is not the path's. */
async function tryPath(
  path: PathKind,
  create: ClientFactory,
  flags: ClientFlags,
  seconds: number,
): Promise<PathOutcome> {
  const client = await create(path === 'proxy' ? { path } : { path: 'p2p', directPaths: [path] });
  try {
    await connectWithin(client, seconds);
    const service = serviceOf(client, flags);
    let rttMs = Infinity;
    for (let sent = 0; sent < PINGS; sent++) {
      const waitSeconds = seconds + (sent === 0 && path !== 'proxy' ? ATTEMPT_SECONDS : 0);
      rttMs = Math.min(rttMs, (await client.ping(service, { waitSeconds })).rttMs);
    }
    return { path, state: 'works', rttMs };
  } catch (error) {
    const code = codeOf(error);
    if (code !== 'ConnectionAttemptFailed' && code !== 'TimeoutExpired') throw error;
    const problem = (await client.diagnostics()).pathProblem(path);
    if (problem?.allowed === false) return { path, state: 'refused' };
    if (code === 'TimeoutExpired') return { path, state: 'failed', reason: (error as Error).message };
    if (!problem) throw error;
    return { path, state: 'failed', reason: problem.reason || explain(error) };
  } finally {
    await client.close();
  }
}
