import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { ServiceURI } from '../../src/index.js';
import { temporaryFolder } from '../support/folder.js';
import { online, startSite } from '../support/site.js';

async function start(tokenOptions = {}, multiService = true) {
  const site = await startSite({ multiService });
  const token = await site.admin.addToken('site', tokenOptions);
  const enrol = (stateDir = temporaryFolder(), uri = token.uri) =>
    online(site.createService(uri, { stateDir, hostname: 'image' }));
  const used = async () => (await site.admin.listTokens('site')).items.map((each) => each.used);
  return { site, admin: site.admin, token, enrol, used };
}

const refusal = (message) => ({ code: 'ServiceNotRegistered', message: expect.stringMatching(message) });

describe('enrolment', () => {
  it('gives devices that start together their own accounts and names, up to the count', async () => {
    const { site, enrol, used } = await start({ uses: 5 });
    const existing = await site.service({}, 'image');
    const outcomes = await Promise.allSettled(Array.from({ length: 8 }, () => enrol()));
    const names = outcomes.flatMap(({ value }) => value?.getHostname() ?? []);
    expect([...new Set(names)]).toEqual(Array(5).fill(expect.stringMatching(/^image-[0-9a-f]{6}$/)));
    expect(outcomes.flatMap(({ reason }) => reason ?? [])).toMatchObject(Array(3).fill(refusal(/used up/)));
    expect([await used(), existing.getStatus()]).toEqual([[5], 'Online']);
  });

  it('keeps the account, also when the token is gone or the answer was never stored', async () => {
    const { admin, token, enrol, used } = await start();
    const stateDir = temporaryFolder();
    const file = join(stateDir, 'account.json');
    await (await enrol(stateDir)).close();
    expect(statSync(file).mode & 0o777).toBe(0o600);
    rmSync(file);
    await (await enrol(stateDir)).close();
    expect(await used()).toEqual([1]);
    await admin.removeToken('site', token.id);
    expect((await enrol(stateDir)).getHostname()).toBe('image');
    await expect(enrol()).rejects.toMatchObject(refusal(/no such enrolment token/));
  });

  it('keeps a removed device out until it has a newer token', async () => {
    const { admin, enrol } = await start({ uses: 10 });
    const stateDir = temporaryFolder();
    const [device, other] = [await enrol(stateDir), await enrol()];
    await admin.removeService('site', 'image');
    await expect.poll(() => device.getConnectivity().status).toBe('Down');
    await expect(enrol(stateDir)).rejects.toMatchObject(refusal(/was removed/));
    await enrol(stateDir, (await admin.addToken('site')).uri);
    expect(other.getStatus()).toBe('Online');
  });

  it("does not hand a device's account to someone who has only its stored id", async () => {
    const { enrol } = await start({ uses: 10 });
    const stateDir = temporaryFolder();
    await (await enrol(stateDir)).close();
    rmSync(join(stateDir, 'key.json'));
    await expect(enrol(stateDir)).rejects.toMatchObject({ code: 'PasswordNotMatched' });
  });

  it('is refused with an expired token, on a full single-service site, and without a state folder', async () => {
    const { site, admin, token, enrol, used } = await start({ uses: 2 }, false);
    const brief = await admin.addToken('site', { expiresInSeconds: 0.001 });
    while (Date.now() <= Date.parse(brief.expiresAt)) await sleep(1);
    await expect(enrol(undefined, brief.uri)).rejects.toMatchObject(refusal(/expired/));
    await enrol();
    await expect(enrol()).rejects.toMatchObject(refusal(/already has its service/));
    expect(await used()).toEqual([1, 0]);
    expect(() => site.createService(token.uri)).toThrow(/needs a stateDir/);
    const secret = /\/\/(.+)@/.exec(token.uri)[1];
    expect(inspect([new ServiceURI(token.uri), await admin.listTokens('site')], { depth: 9 })).not.toContain(secret);
  });
});
