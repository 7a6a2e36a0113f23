import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

const COMMIT = '472d7d5';
const ROOT = fileURLToPath(new URL('../../../', import.meta.url));
/** Beneath node_modules, where the release finds its dependencies and vitest leaves its code alone. */
const CACHE = join(ROOT, 'node_modules', '.cache');

const run = promisify(execFile);

/** The folder of release 1, built from git history on first use. It has `dist/index.js` and `dist/cli/main.js`. */
export async function buildRelease1(): Promise<string> {
  await run('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: ROOT }).catch((cause) => {
    const remedy = 'in a shallow clone, run `git fetch --unshallow`';
    throw new Error(`this test builds release 1 from commit ${COMMIT}, which git cannot find; ${remedy}`, { cause });
  });
  const folder = join(CACHE, `softnet-${COMMIT}`);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  // Test files run side by side, so a build gets its name only when it is whole.
  const draft = mkdtempSync(`${folder}-`);
  try {
    await run('git', ['archive', '--output', join(draft, 'source.tar'), COMMIT], { cwd: ROOT });
    await run('tar', ['-xf', 'source.tar'], { cwd: draft });
    const PATH = [join(ROOT, 'node_modules', '.bin'), process.env.PATH].join(delimiter);
    await run(process.execPath, ['scripts/build.js'], { cwd: draft, env: { ...process.env, PATH } });
    renameSync(draft, folder);
  } catch (error) {
    if (!existsSync(folder)) throw new Error(`cannot build release 1: ${error.stdout || error}`, { cause: error });
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

/** What release 1 exports from `softnet` and `softnet/broker`, loaded into this process. */
export async function importRelease1() {
  const folder = await buildRelease1();
  const load = (entry) => import(pathToFileURL(join(folder, 'dist', entry)).href);
  return { ...(await load('index.js')), ...(await load('broker/index.js')) };
}
