import fc from 'fast-check';
import { runs } from './fuzz.js';

// Property tests repeat exactly from run to run; SOFTNET_SEED explores other cases.
fc.configureGlobal({ seed: Number(process.env.SOFTNET_SEED ?? 20_260_101), ...runs(100) });
