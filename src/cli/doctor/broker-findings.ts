import { splitRemedy } from '../terminal/errors.js';
import type { Diagnostics, Finding } from './finding.js';

type Trace = Awaited<ReturnType<Diagnostics['traceBroker']>>;
type Failure = NonNullable<Trace['failure']>;

/** A finding for each step to the broker that was taken. */
export function brokerFindings(trace: Trace): Finding[] {
  const { broker, proxy, tls, passed, failure } = trace;
  const hop = proxy ? `the HTTP proxy ${proxy}` : `the broker at ${broker}`;
  const words: Record<Failure['step'], [good: string, bad: string]> = {
    name: [`the name of ${hop} resolves`, `the name of ${hop} does not resolve`],
    tcp: [`${hop} accepts connections`, `cannot connect to ${hop}`],
    proxy: [`the HTTP proxy opens a tunnel to ${broker}`, `the HTTP proxy opens no tunnel to ${broker}`],
    tls: ['the TLS handshake succeeds', 'the TLS handshake fails'],
    pin: ["the broker's key matches the URI's pin", "the broker's identity is not proven"],
    websocket: [`the WebSocket opens${tls ? '' : ', without TLS (tls=off)'}`, 'the WebSocket does not open'],
  };
  const check = (step: Failure['step']): string => (step === 'proxy' ? 'http-proxy' : step);
  const findings = passed.map((step): Finding => ({ check: check(step), result: 'ok', message: words[step][0] }));
  if (!failure) return findings;
  const { step, reason, code } = failure;
  const { problem, remedy } = splitRemedy(reason, code);
  const advice = remedy ?? advise(failure, trace);
  return [...findings, { check: check(step), result: 'fail', message: `${words[step][1]}: ${problem}`, advice, code }];
}

function advise({ step, code = '' }: Failure, { proxy, tls }: Trace): string {
  const checkProxy = 'check HTTPS_PROXY, or add the broker to NO_PROXY if it needs no proxy';
  switch (step) {
    case 'name':
      return proxy ? checkProxy : "check the URI's host name, and this machine's DNS and network connection";
    case 'tcp':
      if (proxy) return checkProxy;
      return code === 'ECONNREFUSED'
        ? "check the URI's port, and that the broker is running and listens on that address (--listen)"
        : `check this machine's connection, and that firewalls on both sides pass that TCP port; if this network requires a web proxy, set HTTPS_PROXY`;
    case 'proxy':
      return `check that the broker is running and that the proxy allows it (many pass only port 443); ${checkProxy}`;
    case 'tls':
      if (/WRONG_VERSION|PACKET_LENGTH/.test(code))
        return 'that port does not speak TLS: check it, or whether the URI needs ?tls=off';
      if (/EXPIRED|NOT_YET_VALID/.test(code))
        return "check this machine's clock, and renew the broker's certificate if it is due";
      if (/ALTNAME/.test(code)) return "use the host name that the broker's certificate was issued for";
      if (/CERT|SIGNATURE/.test(code)) {
        return 'check that the URI has not lost its ?pin=; for a private CA, or a firewall that inspects TLS, name its certificate in NODE_EXTRA_CA_CERTS';
      }
      return "check that the URI's port is the broker's, and that no firewall cuts TLS on it";
    case 'pin':
      return 'if the broker has a new key, get a new URI from its administrator; otherwise something intercepts TLS, so try another network';
    case 'websocket':
      return `check the URI's path${tls ? '' : ' and its tls=off'}; a web server in front of the broker must reach it, and pass on the Upgrade and Connection headers`;
  }
}
