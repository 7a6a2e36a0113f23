import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';

/** The Chromium on PATH, kept from calling home. */
export function launchBrowser() {
  return chromium.launch({
    executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-first-run',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--host-resolver-rules=MAP console.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
}

export const tokenOf = (broker) => new URL(broker.adminUri).username;

/**
 * A tab on the console. The test fails on a policy violation, a script error, a request to another origin, the token
 * in a URL, or a console error other than those it has declared with `expectErrors`.
 */
export async function openConsole(
  browser,
  broker,
  { url = `http://127.0.0.1:${broker.port}/console`, ...options } = {},
) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  page.setDefaultTimeout(20_000);
  const problems = [];
  const expected = [];
  page.on('console', (message) => {
    if (message.type() === 'error' && !expected.some((pattern) => pattern.test(message.text())))
      problems.push(message.text());
  });
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin || request.url().includes(tokenOf(broker)))
      problems.push(request.url());
  });
  await page.addInitScript(() =>
    addEventListener('securitypolicyviolation', (event) => console.error(`violated ${event.violatedDirective}`)),
  );
  onTestFinished(async () => {
    const seen = [...problems];
    await context.close();
    expect(seen).toEqual([]);
  });
  await page.goto(url);

  const dialog = page.locator('dialog[open]');
  const tab = {
    page,
    dialog,
    expectErrors: (pattern) => expected.push(pattern),
    async signIn(secret = tokenOf(broker)) {
      await page.getByLabel('Admin token or URI').fill(secret);
      await page.keyboard.press('Enter');
    },
    click: (name) => page.getByRole('button', { name, exact: true }).click(),
    /** Clicks a button of the open dialog. */
    choose: (name) => dialog.getByRole('button', { name, exact: true }).click(),
    follow: (name) => page.getByRole('link', { name, exact: true }).click(),
    sees: (text) => page.getByText(text).first().waitFor(),
    row: (name) => page.locator('tbody tr', { has: page.getByRole('rowheader', { name, exact: true }) }),
    shows: (name, text) => tab.row(name).getByText(text, { exact: true }).waitFor(),
    names: () => page.locator('tbody th').allTextContents(),
    focused: () => page.evaluate(() => document.activeElement.textContent),
    command: () => dialog.locator('> pre').textContent(),
    /** What the system's clipboard holds, found by pasting it. */
    async pasted() {
      const other = await context.newPage();
      await other.setContent('<textarea></textarea>');
      await other.locator('textarea').press('ControlOrMeta+V');
      const text = await other.locator('textarea').inputValue();
      await other.close();
      return text;
    },
  };
  return tab;
}

/** The words that a POSIX shell makes of a command. */
export function shellWords(command: string): string[] {
  return execFileSync('sh', ['-c', `printf '%s\\0' ${command}`], { encoding: 'utf8' })
    .split('\0')
    .slice(0, -1);
}
