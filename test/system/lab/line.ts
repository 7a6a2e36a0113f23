import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const SOURCE = fileURLToPath(new URL('line.c', import.meta.url));

/** What a line does to packets, in each direction. What is left out is perfect. */
export interface LineShape {
  roundTripMs?: number;
  /** The rate, counted with Ethernet headers. */
  mbit?: number;
  /** What may wait, as time at `mbit`; the rest is dropped. By default one round trip, and at least 20 ms. */
  bufferMs?: number;
  lossPercent?: number;
  /** Losses come in runs of this mean length. */
  burstPackets?: number;
  /** Each packet takes up to this much longer, but keeps its place. */
  jitterMs?: number;
  /** This share of the packets takes `reorderMs` (by default 10) longer, and is overtaken. */
  reorderPercent?: number;
  reorderMs?: number;
  /** The rate changes between `mbit` and this every `swingMs` (by default 2,000). */
  lowMbit?: number;
  swingMs?: number;
  /** Larger IP packets vanish without an ICMP message. */
  maxPacket?: number;
  /** Makes the random choices repeatable. */
  seed?: number;
}

/** Compiles `line.c` and runs it between two taps, after the words of `prefix`. Resolves with what stops it. */
export async function startLine(prefix: string[], taps: [string, string], shape: LineShape) {
  const folder = mkdtempSync(join(tmpdir(), 'softnet-'));
  try {
    const binary = join(folder, 'line');
    await promisify(execFile)('gcc', ['-O1', '-Wall', '-o', binary, SOURCE]);
    const settings = Object.entries(shape).map(([name, value]) => `${name}=${value}`);
    const [program, ...words] = [...prefix, binary, ...taps, ...settings];
    const child = spawn(program, words, { stdio: ['pipe', 'pipe', 'inherit'] });
    const failed = once(child, 'exit').then(([status]) => Promise.reject(new Error(`the line ended (${status})`)));
    await Promise.race([once(child.stdout, 'data'), failed]);
    return () => void child.kill('SIGKILL');
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
