import { mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const inRoot = (path: string) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
const HERE = 'test/system/libraries';

/** A user's project in a new folder: each code block of the libraries page as a file, and the packages that they import. */
export function writeRecipes() {
  const project = mkdtempSync(join(tmpdir(), 'softnet-recipes-'));
  const link = (name, folder) => {
    mkdirSync(dirname(join(project, 'node_modules', name)), { recursive: true });
    symlinkSync(inRoot(folder), join(project, 'node_modules', name));
  };
  link('softnet', '.');
  const { dependencies } = JSON.parse(readFileSync(inRoot(`${HERE}/package.json`), 'utf8'));
  for (const name of Object.keys(dependencies)) link(name, `${HERE}/node_modules/${name}`);
  for (const name of ['mqtt', 'pg', 'ws', '@types/node', '@types/pg', '@types/ws']) link(name, `node_modules/${name}`);

  const page = readFileSync(inRoot('docs/libraries.md'), 'utf8');
  // Each file is named after the line of its fence, so that an error leads back there.
  const files = [...page.matchAll(/^```ts\n([\s\S]*?)^```/gm)].map(({ 1: code, index }) => {
    const name = `line-${page.slice(0, index).split('\n').length}`;
    writeFileSync(join(project, `${name}.mts`), code);
    return name;
  });
  const compilerOptions = { strict: true, module: 'NodeNext', target: 'ES2023', types: ['node'], skipLibCheck: true };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['*.mts'] }));
  const [example, ...recipes] = files.map((name) => join(project, `${name}.mjs`));
  return { project, example, recipes, tsc: inRoot('node_modules/typescript/bin/tsc') };
}
