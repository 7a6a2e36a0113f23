import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { Program } from '../../support/cli.js';

async function run(example: string) {
  const { status, stdout, stderr } = await new Program([process.execPath, `examples/${example}`]).result();
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return stdout;
}

it("runs the README's program", async () => {
  expect(await run('hello.js')).toMatch(/^Hello, Owner! \((P2P|Proxy)\)\n$/);
  expect(readFileSync('README.md', 'utf8')).toContain(readFileSync('examples/hello.js', 'utf8'));
});

it('runs the thermostats', async () => {
  const lines = (await run('thermostats/main.js')).split('\n');
  for (const [room, celsius] of Object.entries({ kitchen: 19, study: 18, attic: 17 })) {
    const told = [`online, and its target was ${celsius} °C`, 'Owner asked for 21 °C', 'reached your 21 °C', 'offline'];
    expect(lines).toEqual(expect.arrayContaining(told.map((text) => `${room}: ${text}`)));
    expect(lines).toContainEqual(expect.stringMatching(`^${room}: \\d+ °C$`));
  }
});

it.each([
  ['udp.js', /^device echoed "hello" \((P2P|Proxy)\)\n$/],
  ['presence.js', /^device: online is true\ncamera came online\ncamera went offline\n$/],
  ['web-server.js', /^200 You asked for \/status\n$/],
  ['mqtt.js', /^boiler\/target: 21\n$/],
])('runs %s', async (example, output) => {
  expect(await run(example)).toMatch(output);
});
