import {
  copyFileSync,
  cpSync,
  fdatasync,
  fsyncSync,
  ftruncateSync,
  readdirSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { asn } from '../../../src/codec/index.js';
import { Journal } from '../../../src/endpoint/state/journal.js';
import { loadKeyPair } from '../../../src/endpoint/state/key-file.js';
import { temporaryFolder } from '../../support/folder.js';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  const names = [
    'copyFileSync',
    'fdatasync',
    'fsyncSync',
    'ftruncateSync',
    'readFileSync',
    'truncateSync',
    'writeFileSync',
  ];
  return { ...fs, ...Object.fromEntries(names.map((name) => [name, vi.fn(fs[name])])) };
});

function open(folder) {
  const state = new Set();
  const owner = { replay: (entry) => state.add(entry), snapshot: () => [...state], report: () => {} };
  return { state, journal: new Journal(folder, 'numbers', asn.int32, owner) };
}

/** What a restart would find now. */
function stored(folder) {
  const copy = temporaryFolder();
  cpSync(folder, copy, { recursive: true });
  const { state, journal } = open(copy);
  journal.release();
  return state;
}

const logs = (folder) => readdirSync(folder).filter((name) => name.endsWith('.log'));
const failing = (code) => () => {
  throw Object.assign(new Error(code), { code });
};

afterEach(() => void vi.resetAllMocks());

it('does not pile up files while a worn card fails every sync, and keeps the last good one', async () => {
  const folder = temporaryFolder();
  const { state, journal } = open(folder);
  journal.write([0]);
  state.add(0);
  await journal.sync();
  const [good] = logs(folder);

  for (let entry = 1; entry <= 20; entry++) {
    fdatasync.mockImplementationOnce((_, done) => done(Object.assign(new Error('i/o error'), { code: 'EIO' })));
    journal.write([entry]);
    state.add(entry);
    await expect(journal.sync()).rejects.toMatchObject({ code: 'PersistenceIO' });
  }
  expect(logs(folder).sort()).toEqual([good, expect.any(String)]);
  expect(stored(folder)).toEqual(state);

  journal.write([]);
  await journal.close();
  expect(logs(folder)).toHaveLength(1);
  expect(stored(folder)).toEqual(state);
});

it.each([false, true])(
  'gets off a disk that it has filled, once it has nothing to keep (restart: %s)',
  async (restart) => {
    const folder = temporaryFolder();
    const fs = await vi.importActual('node:fs');
    const used = () => readdirSync(folder).reduce((sum, file) => sum + statSync(join(folder, file)).size, 0);
    writeFileSync.mockImplementation((file, bytes) => {
      if (used() + bytes.length > 200) throw Object.assign(new Error('no space left'), { code: 'ENOSPC' });
      fs.writeFileSync(file, bytes);
    });
    onTestFinished(() => writeFileSync.mockImplementation(fs.writeFileSync));
    let { state, journal } = open(folder);
    expect(() => {
      for (let entry = 0; entry < 100; entry++) {
        journal.write([entry]);
        state.add(entry);
      }
    }).toThrow(expect.objectContaining({ code: 'PersistenceStorageFull' }));
    expect(stored(folder)).toEqual(state);
    if (restart) {
      await journal.close();
      ({ state, journal } = open(folder));
    }

    state.clear();
    journal.write([100]);
    await journal.close();
    expect([...stored(folder)]).toEqual([100]);
  },
);

it('works on a file system that cannot sync a folder, but not on one whose sync fails', async () => {
  fsyncSync.mockImplementation(failing('EINVAL'));
  const folder = temporaryFolder();
  expect(loadKeyPair(folder, expect.unreachable).publicKey).toEqual(loadKeyPair(folder, expect.unreachable).publicKey);
  const { journal } = open(folder);
  journal.write([1]);
  await journal.sync();
  await journal.close();
  expect([...stored(folder)]).toEqual([1]);
  fsyncSync.mockImplementation(failing('EIO'));
  expect(() => loadKeyPair(temporaryFolder(), expect.unreachable)).toThrow(/EIO/);
});

it.each([
  ['through a descriptor, as on Windows', () => [ftruncateSync]],
  ['at all', () => [ftruncateSync, truncateSync]],
])('says that the disk is full, and drops the torn entry, where it cannot truncate %s', async (_, refusing) => {
  const fs = await vi.importActual('node:fs');
  for (const call of refusing()) call.mockImplementation(failing('EPERM'));
  const folder = temporaryFolder();
  const { state, journal } = open(folder);
  journal.write([1]);
  state.add(1);
  writeFileSync.mockImplementationOnce((file, bytes) => {
    fs.writeFileSync(file, bytes.subarray(0, 5));
    failing('ENOSPC')();
  });
  expect(() => journal.write([2])).toThrow(expect.objectContaining({ code: 'PersistenceStorageFull' }));
  journal.write([3]);
  await journal.close();
  expect([...stored(folder)]).toEqual([1, 3]);
});

it('opens a damaged journal, and a damaged key, on a disk that is full', async () => {
  const folder = temporaryFolder();
  const { publicKey } = loadKeyPair(folder, expect.unreachable);
  const { journal } = open(folder);
  journal.write([1, 2]);
  await journal.close();
  for (const name of [...logs(folder), 'key.json']) writeFileSync(join(folder, name), 'damage, damage', { flag: 'a' });
  for (const call of [copyFileSync, writeFileSync]) call.mockImplementation(failing('ENOSPC'));
  const reopened = open(folder);
  reopened.journal.release();
  expect([[...reopened.state], loadKeyPair(folder, () => {}).publicKey]).toEqual([[1, 2], publicKey]);
});

it('takes a key from its spare when the file is on a bad block, and makes no new one when there is no spare', async () => {
  const { readFileSync: read, rmSync } = await vi.importActual<typeof import('node:fs')>('node:fs');
  const [folder, report] = [temporaryFolder(), vi.fn()];
  const file = join(folder, 'key.json');
  const { publicKey } = loadKeyPair(folder, report);
  vi.mocked(readFileSync).mockImplementation((path, options) =>
    path === file ? failing('EIO')() : read(path, options),
  );
  expect(loadKeyPair(folder, report).publicKey).toEqual(publicKey);
  expect(report.mock.calls).toMatchObject([[{ message: expect.stringMatching(/recovered/) }]]);
  rmSync(`${file}.spare`);
  expect(() => loadKeyPair(folder, report)).toThrow(/cannot read .*EIO/);
});
