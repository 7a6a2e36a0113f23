// What node-datachannel offers, or does by itself, that would harm a host program.
import { readdirSync, readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { loadIceTransport } from '../../../../src/transport/paths/ice/ice-transport.js';
import { connectDirect, settings, watch } from '../attempts.js';

// `cleanup()` ends every peer connection of the process and can block for 10 s. `DataChannelStream` drops data.
test('the source takes nothing from the library but PeerConnection and types', () => {
  const root = new URL('../../../../src/', import.meta.url);
  const uses = readdirSync(root, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .flatMap((name) => readFileSync(new URL(name, root), 'utf8').split('\n'))
    .filter((line) => /['"`]node-datachannel['"`/]/.test(line) && !line.startsWith('import type '))
    .map((line) => line.trim());
  expect(uses.sort()).toEqual([
    "const { PeerConnection } = await import('node-datachannel');",
    "return import('node-datachannel').then(() => undefined, messageOf);",
  ]);
});

// The library closes whatever is collected.
test('both lanes of a path outlive a garbage collection', async () => {
  const ends = [];
  connectDirect(await loadIceTransport(settings()), (path) => ends.push(watch(path)));
  await expect.poll(() => ends.length).toBe(2);
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  for (let round = 0; round < 2; round++) {
    collect();
    // Native finalizers run in a later turn.
    await nextTurn();
  }
  for (const lossy of [false, true]) ends[0].path.send([Buffer.of(1)], lossy);
  await expect.poll(() => ends[1].lossy.toSorted()).toEqual([false, true]);
  expect(ends.map(({ closed }) => closed)).toEqual([0, 0]);
});
