// The Cacophony project's public vectors, which are not ours to ship: NOISE_VECTORS names the file.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { initiate, respond } from '../../../src/transport/noise/handshake.js';
import { keyPairFrom } from '../../../src/transport/noise/keys.js';

const bytes = (hex) => Buffer.from(hex, 'hex');
const NO_DATA = Buffer.alloc(0);

test('the handshake and the transport messages match the public Noise vectors', () => {
  const file = process.env.NOISE_VECTORS ?? '../shared/data/noise-vectors.json';
  const vectors = JSON.parse(readFileSync(file, 'utf8')).vectors.filter(
    (vector) => vector.protocol_name === 'Noise_IK_25519_AESGCM_SHA256',
  );
  expect(vectors).not.toHaveLength(0);

  for (const vector of vectors) {
    const [first, second, ...transport] = vector.messages;
    const local = keyPairFrom(bytes(vector.init_static));
    const initiator = initiate({
      prologue: bytes(vector.init_prologue),
      local,
      remote: bytes(vector.init_remote_static),
      payload: bytes(first.payload),
      ephemeral: keyPairFrom(bytes(vector.init_ephemeral)),
    });
    expect(initiator.message).toEqual(bytes(first.ciphertext));

    const responder = respond({
      prologue: bytes(vector.resp_prologue),
      local: keyPairFrom(bytes(vector.resp_static)),
      message: bytes(first.ciphertext),
      ephemeral: keyPairFrom(bytes(vector.resp_ephemeral)),
    });
    expect(responder.payload).toEqual(bytes(first.payload));
    expect(responder.remote).toEqual(local.publicKey);
    const replied = responder.reply(bytes(second.payload));
    expect(replied.message).toEqual(bytes(second.ciphertext));

    const finished = initiator.finish(bytes(second.ciphertext));
    expect(finished.payload).toEqual(bytes(second.payload));
    expect(finished.keys.handshakeHash).toEqual(bytes(vector.handshake_hash));
    expect(replied.keys.handshakeHash).toEqual(bytes(vector.handshake_hash));

    expect(transport).not.toHaveLength(0);
    for (const [index, { payload, ciphertext }] of transport.entries()) {
      const [from, to] = index % 2 === 0 ? [finished.keys, replied.keys] : [replied.keys, finished.keys];
      const nonce = Math.floor(index / 2);
      expect(Buffer.concat(from.send.seal(0, nonce, NO_DATA, bytes(payload)))).toEqual(bytes(ciphertext));
      expect(to.receive.open(0, nonce, NO_DATA, bytes(ciphertext))).toEqual(bytes(payload));
    }
  }
});
