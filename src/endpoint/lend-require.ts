// `ws` is CommonJS. When esbuild puts it into an ES module, its `require('events')` throws unless there is a global
// `require`. The entry point imports this file first and takes the loan back last, so no other code ever sees it.
import { createRequire } from 'node:module';

const lent = !('require' in globalThis);
// Only Node's own modules are asked for, so any path will do. A bundle may have no `import.meta.url`.
if (lent) globalThis.require = createRequire(process.execPath);

/** Removes the global `require`, if this file made it. */
export function takeRequireBack(): void {
  if (lent) Reflect.deleteProperty(globalThis, 'require');
}
