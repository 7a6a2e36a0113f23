import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { Program } from '../../support/cli.js';
import { temporaryFolder } from '../../support/folder.js';

it("systemd accepts the deployment page's units without a remark", async () => {
  const page = readFileSync(new URL('../../../docs/deployment.md', import.meta.url), 'utf8');
  const folder = temporaryFolder();
  const files = [...page.matchAll(/([\w-]+\.service)`:\n\n```ini\n(.*?)```/gs)].map(([, name, text]) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  });
  expect(files).toHaveLength(2);
  const result = await new Program(['systemd-analyze', 'verify', '--recursive-errors=no', ...files]).result();
  expect(result).toEqual({ status: 0, stdout: '', stderr: '' });
});
