import { describe, expect, it } from 'vitest';
import { deployment, readAll, startPair } from '../../support/site.js';

describe.each(deployment.paths)('a link on the %s path', (_, options) => {
  it('loses nothing over 5,000 connections in a row and 600 at once, and closes them all', async () => {
    const { service, client } = await startPair(options);
    let open = 0;
    service.tcpListen(1, ({ signal }, socket) => {
      open++;
      signal.addEventListener('abort', () => open--);
      socket.pipe(socket);
    });
    const exchange = async (text) => String(await readAll((await client.tcpConnect(1)).end(text))) === text;
    let good = 0;
    for (let index = 0; index < 5000; index++) good += Number(await exchange(`in a row ${index}`));
    const together = await Promise.all(Array.from({ length: 600 }, (_, index) => exchange(`${index} `.repeat(4000))));
    expect(good + together.filter(Boolean).length).toBe(5600);
    await expect.poll(() => open).toBe(0);
  });
});
