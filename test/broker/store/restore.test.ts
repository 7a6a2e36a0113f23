import * as fs from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { describe, expect, it, vi } from 'vitest';
import { backUpFolder, restoreFolder } from '../../../src/broker/folder-tools.js';
import { temporaryFolder } from '../../support/folder.js';
import { testBroker } from '../support.js';

const spy = vi.hoisted(() => ({ afterChange: undefined }));
vi.mock('node:fs', async (original) => {
  const real = await original();
  const watched = ['renameSync', 'rmSync', 'linkSync', 'closeSync'].map((name) => [
    name,
    (...args) => {
      real[name](...args);
      spy.afterChange?.();
    },
  ]);
  return { ...real, ...Object.fromEntries(watched) };
});

/** A backup with the site 'monday', and a killed broker's folder that has 'tuesday' too, in its log. */
async function history() {
  const [live, data, backup] = [temporaryFolder(), temporaryFolder(), join(temporaryFolder(), "Monday's #1.db")];
  const broker = await testBroker({ data: live, tls: false });
  await broker.admin.addSite('monday');
  await backUpFolder(live, backup);
  await broker.admin.addSite('tuesday');
  fs.cpSync(live, data, { recursive: true });
  return { broker, live, data, backup };
}

async function sitesIn(data) {
  const broker = await testBroker({ data, tls: false });
  const { items } = await broker.admin.listSites();
  await broker.close();
  return items.map(({ name }) => name).join();
}

const contents = (folder) => fs.readdirSync(folder).map((name) => [name, fs.readFileSync(join(folder, name), 'hex')]);

describe('a restore', () => {
  it('goes through links, ignores the old log, and can be undone from the file that it keeps', async () => {
    const { data, backup } = await history();
    const [link, disk] = [join(temporaryFolder(), 'link'), temporaryFolder()];
    fs.symlinkSync(data, link);
    for (const name of ['broker.db', 'broker.db-wal']) fs.renameSync(join(data, name), join(disk, name));
    fs.symlinkSync(join(disk, 'broker.db'), join(data, 'broker.db'));
    const kept = await restoreFolder(link, backup);
    expect([link, join(data, 'broker.db')].map((path) => fs.lstatSync(path).isSymbolicLink())).toEqual([true, true]);
    expect(fs.statSync(join(disk, 'broker.db')).mode & 0o777).toBe(0o600);
    expect(await sitesIn(link)).toBe('monday');
    const fresh = join(temporaryFolder(), 'new/folder');
    expect(await restoreFolder(fresh, kept)).toBeUndefined();
    expect(await sitesIn(fresh)).toBe('monday,tuesday');
  });

  it('replaces a damaged database, and keeps that too', async () => {
    const { data, backup } = await history();
    fs.writeFileSync(join(data, 'broker.db'), 'x'.repeat(8192));
    fs.rmSync(join(data, 'broker.db-wal'));
    expect(fs.readFileSync(await restoreFolder(data, backup), 'utf8')).toBe('x'.repeat(8192));
    expect(await sitesIn(data)).toBe('monday');
  });

  it('changes nothing for a running broker, or a file that is wrong, damaged or too new', async () => {
    const { broker, live, data, backup } = await history();
    await expect(restoreFolder(live, backup)).rejects.toMatchObject({ code: 'FolderInUse' });
    await broker.admin.getSite('tuesday');
    const [before, whole, file] = [contents(data), fs.readFileSync(backup), join(temporaryFolder(), 'file')];
    await expect(restoreFolder(data, file)).rejects.toThrow('ENOENT');
    await expect(restoreFolder(data, live)).rejects.toThrow('not a file');
    const zeroed = Buffer.from(whole).fill(0, whole.length - 4096);
    for (const [bytes, change, problem] of [
      ['', '', 'damaged'],
      ['PGDMP'.repeat(999), '', 'damaged'],
      [whole.subarray(0, whole.length / 2), '', 'damaged'],
      [zeroed, '', 'damaged'],
      ['', 'create table notes (text)', "not a broker's backup"],
      [whole, "insert into migrations values ('9999', '')", 'newer softnet'],
    ]) {
      fs.writeFileSync(file, bytes);
      const database = new Database(file);
      if (change) database.exec(change);
      database.close();
      await expect(restoreFolder(data, file)).rejects.toThrow(problem);
    }
    expect(contents(data)).toEqual(before);
  });

  it('leaves all of the old data or all of the backup, wherever it is cut off, and can be repeated', async () => {
    const { data, backup } = await history();
    const moments = new Map();
    spy.afterChange = () => {
      const sizes = fs.readdirSync(data).map((name) => `${name} ${fs.statSync(join(data, name)).size}`);
      if (moments.has(sizes.join())) return;
      moments.set(sizes.join(), temporaryFolder());
      fs.cpSync(data, moments.get(sizes.join()), { recursive: true });
    };
    await restoreFolder(data, backup).finally(() => {
      spy.afterChange = undefined;
    });
    const found = [];
    for (const folder of moments.values()) found.push(await sitesIn(folder));
    expect([...new Set(found)]).toEqual(['monday,tuesday', 'monday']);
    const halfWay = [...moments.values()].at(-2);
    await restoreFolder(halfWay, backup);
    expect(await sitesIn(halfWay)).toBe('monday');
  });
});

it.runIf(process.platform === 'linux')("a closed broker has none of its folder's files open", async () => {
  const { broker, live } = await history();
  const open = () =>
    fs
      .readdirSync('/proc/self/fd')
      .filter((descriptor) => fs.existsSync(`/proc/self/fd/${descriptor}`))
      .map((descriptor) => fs.readlinkSync(`/proc/self/fd/${descriptor}`))
      .filter((path) => path.startsWith(live));
  expect(open()).toContain(join(live, 'broker.db'));
  await broker.close();
  expect(open()).toEqual([]);
});
