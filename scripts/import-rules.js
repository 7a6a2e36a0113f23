// Judges the imports of a tree of sources. check-imports.js holds the rules for ours.
import { posix } from 'node:path';

/** These put their folder together, so they stand above its subfolders. Every other loose file counts as the folder. */
const ENTRY_FILES = ['index.ts', 'main.ts'];
const COMMENT_LINE = /^\s*(?:\/\/|\/?\*).*$/gm;
const IMPORT = /(?:^(?:import|export|\})[^'"`\n]*?\bfrom\s*|^import\s*|\bimport\(\s*)['"`]([^'"`\n]+)['"`]/gm;

/** What is wrong with `sources`, which maps each file's path to its text: a line for each problem. */
export function importProblems(sources, { layers, floors = {}, maxLooseFiles = {} }) {
  const files = Object.keys(sources);
  const imports = files.flatMap((file) => importsOf(file, sources[file]));
  const crossings = imports.filter(({ local }) => local).flatMap(crossingOf);
  return [
    ...layerProblems(files, imports, layers),
    ...floorProblems(files, crossings, floors),
    ...circles(crossings),
    ...crowding(files, maxLooseFiles),
  ];
}

/** Static and dynamic imports and re-exports, of values and of types. */
function importsOf(file, source) {
  return [...source.replace(COMMENT_LINE, '').matchAll(IMPORT)].map(([, specifier]) => {
    const local = specifier.startsWith('.');
    const target = local ? posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts') : specifier;
    return { file, target, local };
  });
}

/** The folder in which an import's two ends part, and the member of it that each belongs to. */
function crossingOf({ file, target }) {
  const [ours, theirs] = [file.split('/'), target.split('/')];
  const depth = ours.findIndex((name, index) => name !== theirs[index]);
  if (depth < 0) return [];
  const [from, to] = [memberAt(ours, depth), memberAt(theirs, depth)];
  return from === to ? [] : [{ file, target, folder: ours.slice(0, depth).join('/'), from, to }];
}

/** A subfolder, an entry file, or '.' for the other loose files. */
function memberAt(names, depth) {
  return depth < names.length - 1 || ENTRY_FILES.includes(names[depth]) ? names[depth] : '.';
}

function* layerProblems(files, imports, layers) {
  for (const file of files) if (!layers[file.split('/')[0]]) yield `${file} belongs to no layer`;
  for (const { file, target, local } of imports) {
    const [name] = file.split('/');
    if (!layers[name]) continue;
    const allowed = local ? [`${name}/`, ...layers[name].files] : (layers[name].packages ?? ['']);
    if (!allowed.some((prefix) => target.startsWith(prefix))) yield `${file} may not import ${target}`;
  }
}

function* floorProblems(files, crossings, floors) {
  for (const [folder, levels] of Object.entries(floors)) {
    const floorOf = (member) =>
      ENTRY_FILES.includes(member) ? levels.length : levels.findIndex((level) => level.includes(member));
    const inside = files.filter((file) => file.startsWith(`${folder}/`));
    for (const member of new Set(inside.map((file) => memberAt(file.split('/'), folder.split('/').length)))) {
      if (floorOf(member) < 0) yield `${posix.join(folder, member)} is on no floor`;
    }
    for (const { file, target, from, to } of crossings.filter((crossing) => crossing.folder === folder)) {
      if (floorOf(from) >= 0 && floorOf(to) >= floorOf(from)) {
        yield `${file} may not import ${target}, which is not on a lower floor`;
      }
    }
  }
}

/** Members of one folder that reach each other, directly or by way of others. Each circle names an import per step. */
function* circles(crossings) {
  const steps = new Map();
  for (const crossing of crossings) {
    const [from, to] = [crossing.from, crossing.to].map((member) => posix.join(crossing.folder, member));
    steps.set(from, (steps.get(from) ?? new Map()).set(to, `${crossing.file} imports ${crossing.target}`));
  }
  const cleared = new Set();
  function* walk(path) {
    const here = path.at(-1);
    for (const next of steps.get(here)?.keys() ?? []) {
      if (path.includes(next)) {
        const circle = path.slice(path.indexOf(next));
        const reasons = circle.map((member, index) => steps.get(member).get(circle[index + 1] ?? next));
        yield `${circle.join(' and ')} import each other: ${reasons.join(', ')}`;
      } else if (!cleared.has(next)) {
        yield* walk([...path, next]);
      }
    }
    cleared.add(here);
  }
  for (const member of steps.keys()) if (!cleared.has(member)) yield* walk([member]);
}

function* crowding(files, maxLooseFiles) {
  for (const [folder, max] of Object.entries(maxLooseFiles)) {
    const count = files.filter((file) => posix.dirname(file) === folder).length;
    if (count > max) yield `${folder} has ${count} loose files, and may have ${max}`;
  }
}
