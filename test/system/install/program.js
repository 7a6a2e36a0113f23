// A user's device program, to be bundled. It serves one page, fetches it as a client, and prints what it saw.
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { ClientEndpoint, ServiceEndpoint } from 'softnet';
import { ASNDecoder } from 'softnet/codec';
import { createAgent, serve } from 'softnet/net';

async function main(serviceUri, clientUri) {
  const structure = ServiceEndpoint.createStructure('Bundle', 'softnet');
  const service = ServiceEndpoint.create({ uri: serviceUri, structure });
  const client = ClientEndpoint.create({ uri: clientUri, path: 'p2p' });
  serve(
    service,
    80,
    http.createServer((_, response) => response.end('hello')),
  );
  await service.connect();
  await client.connect();
  const agent = createAgent(client);
  const page = await text(await new Promise((resolve) => http.get('http://device/', { agent }, resolve)));
  const failures = [client.tcpConnect(81), Promise.resolve(Buffer.of(0x30, 5)).then(ASNDecoder.Sequence)];
  const names = await Promise.all(failures.map((failure) => failure.catch(({ name }) => name)));
  console.log(JSON.stringify({ page, names, leavesRequire: 'require' in globalThis }));
  await Promise.all([client.close(), service.close()]);
}

main(...process.argv.slice(2));
