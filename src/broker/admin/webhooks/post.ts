import { createHmac } from 'node:crypto';
import { request as requestPlain } from 'node:http';
import { request as requestTls } from 'node:https';
import { unescape as percentDecode } from 'node:querystring';
import { codeOf } from '../../../protocol/system.js';
import type { WebhookMessageRow, WebhookRow } from '../../store/tables.js';

/** What the Standard Webhooks specification puts before a key's base64. */
export const SECRET_PREFIX = 'whsec_';
const TIMEOUT_MS = 15_000;
/** These say that the receiver is overloaded or down, whatever the message. */
const UNAVAILABLE = new Set([429, 502, 503, 504]);

/** How an attempt ended. A receiver that has `refused` one message may well take another. */
export type Outcome =
  | { readonly type: 'delivered' }
  | { readonly type: 'gone' | 'refused' | 'unavailable'; readonly problem: string; readonly retryAfterMs: number };

/** Sends one signed message. It follows no redirect, reads no more than the answer's head, and never rejects. */
export async function post(
  { url, secret }: Pick<WebhookRow, 'url' | 'secret'>,
  message: Pick<WebhookMessageRow, 'id' | 'body'>,
  signal: AbortSignal,
): Promise<Outcome> {
  const id = `msg_${message.id}`;
  const timestamp = Math.floor(Date.now() / 1000);
  const key = Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64');
  const headers = {
    'content-type': 'application/json',
    'user-agent': 'softnet',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${message.body}`).digest('base64')}`,
  };
  let timer: NodeJS.Timeout | undefined;
  let hangUp: (() => void) | undefined;
  try {
    return await new Promise<Outcome>((resolve, reject) => {
      const target = new URL(url);
      // Node's own decoding throws at a percent sign that begins no escape.
      const auth = target.username || target.password ? percentDecode(`${target.username}:${target.password}`) : null;
      target.username = target.password = '';
      const send = target.protocol === 'https:' ? requestTls : requestPlain;
      const request = send(target, { method: 'POST', headers, auth, agent: false, signal }, (answer) => {
        answer.on('error', () => {});
        resolve(judge(answer.statusCode ?? 0, answer.headers['retry-after']));
      });
      hangUp = () => request.destroy();
      timer = setTimeout(() => resolve(unreachable(`no answer within ${TIMEOUT_MS / 1000} s`)), TIMEOUT_MS);
      request.on('error', reject).end(message.body);
    });
  } catch (error) {
    // Only the code: viewers read this, and a message could quote the URL.
    return unreachable(`no answer (${codeOf(error) ?? 'the request failed'})`);
  } finally {
    clearTimeout(timer);
    hangUp?.();
  }
}

function unreachable(problem: string): Outcome {
  return { type: 'unavailable', problem, retryAfterMs: 0 };
}

function judge(status: number, retryAfter = ''): Outcome {
  if (status >= 200 && status < 300) return { type: 'delivered' };
  const problem = `HTTP ${status}${status >= 300 && status < 400 ? '; redirects are not followed' : ''}`;
  const retryAfterMs = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now() || 0;
  const type = UNAVAILABLE.has(status) ? 'unavailable' : 'refused';
  return { type: status === 410 ? 'gone' : type, problem, retryAfterMs };
}
