// The native parsers never see the peer's own text: what is needed is picked out, checked, and written anew.
import { candidateAddress } from '../addresses.js';

/** The one media section of every description. */
export const MEDIA_ID = '0';

/** A UDP candidate that may be contacted. */
export interface Candidate {
  readonly address: string;
  readonly port: number;
  /** Its SDP attribute. */
  readonly line: string;
}

const CANDIDATE =
  /^(?:a=)?candidate:([a-z\d+/]{1,32}) 1 udp (\d{1,10}) (\S{1,45}) (\d{1,5}) typ (host|srflx|prflx|relay)(?: |$)/i;

/** Reads a candidate attribute. Undefined when it is malformed, not UDP, or names an address that is off limits. */
export function readCandidate(text: string, loopbackOnly: boolean): Candidate | undefined {
  const [, foundation, priority, host = '', portText, type = ''] = CANDIDATE.exec(text) ?? [];
  const address = candidateAddress(host, loopbackOnly);
  const port = Number(portText);
  if (address === undefined || port < 1 || port > 65_535 || Number(priority) >= 2 ** 32) return undefined;
  const line = `candidate:${foundation} 1 UDP ${priority} ${address} ${port} typ ${type.toLowerCase()}`;
  return { address, port, line };
}

/**
 * Reads the peer's description, and gives the peer the DTLS role `setup`, whatever it asked for. The candidates in it
 * come back apart, still unchecked. Undefined when its credentials or its fingerprint are missing or malformed.
 */
export function readDescription(
  text: string,
  setup: 'active' | 'passive',
): { sdp: string; candidates: string[] } | undefined {
  const lines = text.split(/\r?\n/);
  const kept = [
    /^a=ice-ufrag:[A-Za-z\d+/]{4,256}$/,
    /^a=ice-pwd:[A-Za-z\d+/]{22,256}$/,
    /^a=fingerprint:sha-256 [\dA-Fa-f]{2}(?::[\dA-Fa-f]{2}){31}$/,
  ].map((pattern) => lines.find((line) => pattern.test(line)));
  if (kept.includes(undefined)) return undefined;
  const sdp = [
    'v=0',
    'o=- 0 0 IN IP4 0.0.0.0',
    's=-',
    't=0 0',
    'm=application 9 UDP/DTLS/SCTP webrtc-datachannel',
    'c=IN IP4 0.0.0.0',
    `a=mid:${MEDIA_ID}`,
    `a=setup:${setup}`,
    ...kept,
    'a=sctp-port:5000',
    'a=max-message-size:262144',
    '',
  ].join('\r\n');
  return { sdp, candidates: lines.filter((line) => line.startsWith('a=candidate:')) };
}
