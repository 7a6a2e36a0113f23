// Compiles src/ into a fresh dist/. With --if-missing, only if no build has finished, as when install scripts are off.
import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, existsSync, rmSync } from 'node:fs';
import { bundleDevice, DEVICE_FILE } from './bundle-device.js';

if (process.argv.includes('--if-missing') && existsSync(DEVICE_FILE)) process.exit(0);
rmSync('dist', { recursive: true, force: true });
for (const project of ['src/console', '.']) {
  const { status } = spawnSync(`tsc -p ${project}`, { stdio: 'inherit', shell: true });
  if (status !== 0) process.exit(status ?? 1);
}
for (const file of ['index.html', 'style.css', 'icon.svg']) copyFileSync(`src/console/${file}`, `dist/console/${file}`);
chmodSync('dist/cli/main.js', 0o755);
await bundleDevice();
