import { onTestFinished } from 'vitest';

const realRandom = Math.random;

/** Delays are jittered, and simulated lines lose packets by chance; with this, a run repeats exactly. */
export function seedRandom(seed: number) {
  if (Math.random === realRandom) {
    onTestFinished(() => {
      Math.random = realRandom;
    });
  }
  let state = seed;
  Math.random = () => {
    state = (state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}
