import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { Program } from './support/cli.js';
import { temporaryFolder } from './support/folder.js';

const MANUAL = readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? [`docs/${name}`] : []));
const PAGES = ['README.md', 'examples/README.md', ...MANUAL];
/** Its code imports libraries that only the system tests install, so they check it. */
const RECIPES = 'docs/libraries.md';

const read = (page: string) => readFileSync(page, 'utf8');
const prose = (page: string) => read(page).replace(/^ *```[\s\S]*?^ *```/gm, '');

/** The anchors that GitHub makes of a page's headings. */
function anchors(page: string) {
  const headings = [...prose(page).matchAll(/^#+ (.*)$/gm)];
  return headings.map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

it('has code that type-checks strictly against the built package', async () => {
  const project = temporaryFolder();
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(resolve('.'), join(project, 'node_modules/softnet'), 'junction');
  for (const name of ['node_modules/@types', 'node_modules/standardwebhooks']) {
    symlinkSync(resolve(name), join(project, name), 'junction');
  }
  // Each file is named after its page and the line of its fence, so that an error leads back there.
  const files = PAGES.filter((page) => page !== RECIPES).flatMap((page) =>
    [...read(page).matchAll(/^ *```(ts|js)\n([\s\S]*?)^ *```/gm)].map(({ 1: language, 2: code, index, input }) => {
      const file = `${page.replace('/', '-')}-${input.slice(0, index).split('\n').length}.m${language}`;
      writeFileSync(join(project, file), code);
      return file;
    }),
  );
  const compilerOptions = {
    strict: true,
    checkJs: true,
    noEmit: true,
    module: 'NodeNext',
    target: 'ESNext',
    types: ['node'],
    skipLibCheck: true,
  };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));

  expect(files.length).toBeGreaterThan(10);
  const tsc = new Program([process.execPath, 'node_modules/typescript/bin/tsc', '-p', project]);
  expect(await tsc.result()).toEqual({ status: 0, stdout: '', stderr: '' });
});

it.each(PAGES)('has no broken link in %s', (page) => {
  const links = [...prose(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(target) || (anchor !== undefined && !anchors(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

it('lists every page in the README', () => {
  expect(MANUAL.filter((page) => !read('README.md').includes(`](${page})`))).toEqual([]);
});
