import { describe, expect, it } from 'vitest';
import { importProblems } from '../../scripts/import-rules.js';

const layers = { app: { files: ['base/'] }, base: { files: [], packages: ['node:'] } };
const uses = (path) => `import { a } from '${path}.js';\n`;
const check = (sources, rules = {}) => importProblems(sources, { layers, ...rules });

describe('the import check', () => {
  it.each([
    "import { a } from '../app/a.js';",
    "import type { A } from '../app/a.js';",
    "import {\n  a,\n  type B,\n} from '../app/a.js';",
    "import '../app/a.js';",
    "export * from '../app/a.js';",
    'export type { A } from "../app/a.js";',
    "const { a } = await import(\n  '../app/a.js'\n);",
    "let a: import('../app/a.js').A;",
  ])('sees %j', (source) => {
    expect(check({ 'base/b.ts': source })).toEqual(['base/b.ts may not import app/a.ts']);
  });

  it('takes no comment or message for an import', () => {
    const source = `// import 'ws';\n/** As import('ws') does. */\nthrow new Error("it is from 'ws'");`;
    expect(check({ 'base/b.ts': source })).toEqual([]);
  });

  it('refuses a package that the layer may not use, and a file outside the layers', () => {
    expect(check({ 'base/b.ts': "import 'node:fs';\nimport 'ws';", 'stray/c.ts': '' })).toEqual([
      'stray/c.ts belongs to no layer',
      'base/b.ts may not import ws',
    ]);
  });

  it('finds folders that import each other at any depth, through files that form no circle', () => {
    expect(check({ 'app/x/a/deep/1.ts': uses('../../b/2'), 'app/x/b/3.ts': uses('../a/4') })).toEqual([
      'app/x/a and app/x/b import each other: app/x/a/deep/1.ts imports app/x/b/2.ts, app/x/b/3.ts imports app/x/a/4.ts',
    ]);
  });

  it('finds a circle of three, and lets two ways to one folder pass', () => {
    const chain = { 'app/a/1.ts': uses('../b/1') + uses('../c/1'), 'app/b/1.ts': uses('../c/1') };
    expect(check(chain)).toEqual([]);
    expect(check({ ...chain, 'app/a/1.ts': uses('../b/1'), 'app/c/2.ts': uses('../a/2') })).toEqual([
      expect.stringContaining('app/a and app/b and app/c import each other'),
    ]);
  });

  it('counts loose files as their folder, but lets an entry file stand above the subfolders', () => {
    const below = { 'app/sub/1.ts': uses('../shared') };
    expect(check({ ...below, 'app/other.ts': uses('./sub/1') })).toEqual([expect.stringContaining('each other')]);
    expect(check({ ...below, 'app/index.ts': uses('./sub/1') })).toEqual([]);
    expect(check({ 'app/sub/1.ts': uses('../index'), 'app/index.ts': uses('./sub/2') })).toHaveLength(1);
  });

  it('lets a floor import only those beneath it, and wants every folder on one', () => {
    const floors = { app: [['ground'], ['left', 'right'], ['.']] };
    expect(check({ 'app/top.ts': uses('./left/1'), 'app/left/1.ts': uses('../ground/1') }, { floors })).toEqual([]);
    const sources = { 'app/ground/1.ts': uses('../top'), 'app/left/1.ts': uses('../right/1'), 'app/new/1.ts': '' };
    expect(check(sources, { floors })).toEqual([
      'app/new is on no floor',
      'app/ground/1.ts may not import app/top.ts, which is not on a lower floor',
      'app/left/1.ts may not import app/right/1.ts, which is not on a lower floor',
    ]);
  });

  it('counts loose files', () => {
    const sources = { 'app/1.ts': '', 'app/2.ts': '', 'app/sub/3.ts': '' };
    expect(check(sources, { maxLooseFiles: { app: 2 } })).toEqual([]);
    expect(check(sources, { maxLooseFiles: { app: 1 } })).toEqual(['app has 2 loose files, and may have 1']);
  });
});
