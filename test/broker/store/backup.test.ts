import { readdirSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { writeBackup } from '../../../src/broker/store/backup.js';
import { temporaryFolder } from '../../support/folder.js';
import { testBroker } from '../support.js';

it('a backup that the disk does not confirm never gets its name', async () => {
  const [data, backups] = [temporaryFolder(), temporaryFolder()];
  await (await testBroker({ data })).close();
  const handle = await open(import.meta.filename);
  await handle.close();
  const sync = vi.spyOn(Object.getPrototypeOf(handle), 'sync').mockRejectedValue(new Error('EIO'));
  onTestFinished(() => sync.mockRestore());
  await expect(writeBackup(data, join(backups, 'monday.db'))).rejects.toThrow('EIO');
  expect(readdirSync(backups)).toEqual([]);
});
