import { expect, test } from 'vitest';
import { plainValue } from '../../../src/cli/asn1/values.js';

test.each([
  ['3000', []],
  ['300f 020107 0101ff 0c0161 30020500 0400', [7, true, 'a', [null], '']],
  ['300d02087fffffffffffffff090140', ['9223372036854775807', 'Infinity']],
  ['3005 0403020107', ['020107']],
  [
    '3008 800107 a103020107',
    [
      { tag: '[0]', hex: '07' },
      { tag: '[1]', items: [7] },
    ],
  ],
  ['3003 0c01ff', [{ tag: 'UTF8String', hex: 'ff' }]],
])('%s as JSON', (hex, value) => expect(plainValue(Buffer.from(hex.replaceAll(' ', ''), 'hex'))).toEqual(value));
