import { afterAll, beforeAll, onTestFinished } from 'vitest';

type CleanUp = () => void | Promise<void>;

let ofSuite: CleanUp[] | undefined;

/** Runs `cleanUp` when the test ends, or inside `shared` when the suite does. */
export function atEnd(cleanUp: CleanUp) {
  if (ofSuite) ofSuite.unshift(cleanUp);
  else onTestFinished(cleanUp);
}

/** Sets something up once for all tests of a suite, from helpers that use `atEnd`. Returns a way to get it. */
export function shared<T>(setUp: () => Promise<T>): () => T {
  const cleanUps: CleanUp[] = [];
  let made: T;
  beforeAll(async () => {
    ofSuite = cleanUps;
    try {
      made = await setUp();
    } finally {
      ofSuite = undefined;
    }
  });
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp();
  });
  return () => made;
}
