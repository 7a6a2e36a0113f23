import { fdatasync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { asn } from '../../../src/codec/index.js';
import { Journal } from '../../../src/endpoint/state/journal.js';
import { temporaryFolder } from '../../support/folder.js';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, fdatasync: vi.fn(fs.fdatasync), writeFileSync: vi.fn(fs.writeFileSync) };
});

function open(folder) {
  const state = new Set();
  const owner = { replay: (entry) => state.add(entry), snapshot: () => [...state], report: () => {} };
  return { state, journal: new Journal(folder, 'numbers', asn.int32, owner) };
}

it('does not pile up files while a worn card fails every sync, and keeps the last good one', async () => {
  const folder = temporaryFolder();
  const { state, journal } = open(folder);
  journal.write([0]);
  state.add(0);
  await journal.sync();
  const [good] = readdirSync(folder);

  for (let entry = 1; entry <= 20; entry++) {
    fdatasync.mockImplementationOnce((_, done) => done(Object.assign(new Error('i/o error'), { code: 'EIO' })));
    journal.write([entry]);
    state.add(entry);
    await expect(journal.sync()).rejects.toMatchObject({ code: 'PersistenceIO' });
  }
  expect(readdirSync(folder).sort()).toEqual([good, expect.any(String)]);
  expect(open(folder).state).toEqual(state);

  journal.write([]);
  await journal.close();
  expect(readdirSync(folder)).toHaveLength(1);
  expect(open(folder).state).toEqual(state);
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
    expect(open(folder).state).toEqual(state);
    if (restart) {
      await journal.close();
      ({ state, journal } = open(folder));
    }

    state.clear();
    journal.write([100]);
    await journal.close();
    expect([...open(folder).state]).toEqual([100]);
  },
);
