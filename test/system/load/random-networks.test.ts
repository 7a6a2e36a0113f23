import fc from 'fast-check';
import { it } from 'vitest';
import { runs } from '../../support/fuzz.js';
import { linkSurvives } from '../../support/random-network.js';

it('a link in a random network loses, repeats and reorders nothing, and leaves no timer behind', () => {
  fc.assert(linkSurvives(), runs(2000));
}, 3_600_000);
