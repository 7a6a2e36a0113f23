import { messageFrame, RogueLink, requestFrame } from '../support/rogue-link.js';

export const open = (id, virtualPort) => requestFrame(id, 'tcpConnect', { virtualPort, window: 1000 });
export const call = (id, name) => requestFrame(id, 'call', { name, arguments: Buffer.of(0x30, 0) });
export const answer = (id, type, value) => messageFrame('response', { id, body: { type, value } });

/** Has the site's client connect to the rogue service, which accepts. */
export async function accept(site) {
  const answered = RogueLink.answer(site.rogueService);
  const connecting = site.client.tcpConnect(site.rogue, 1);
  const link = await answered;
  const { window } = (await link.message(0)).value.body.value;
  await link.send('reliable', answer(1, 'accepted', { window: 1000 }));
  return { link, window, socket: await connecting };
}
