// With `node --import`, makes the package's optional dependencies look as if they had not been installed.
import { readFileSync } from 'node:fs';
import { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';

const { optionalDependencies } = JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url)));

if (isMainThread) {
  register(import.meta.url);
  // `ws` loads this one with `require`, which hooks do not see.
  process.env.WS_NO_BUFFER_UTIL = '1';
}

export function resolve(specifier, context, next) {
  return next(specifier in optionalDependencies ? `${specifier}-is-not-installed` : specifier, context);
}
