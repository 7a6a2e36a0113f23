import { type BitString, readBitString, writeBitString } from '../ber/bit-string.js';
import {
  INT32,
  INT64,
  readBigInteger,
  readInt32,
  readInt64,
  writeBigInteger,
  writeInt32,
  writeInt64,
} from '../ber/integer.js';
import * as oids from '../ber/object-identifier.js';
import * as octets from '../ber/octets.js';
import { readReal32, readReal64, writeReal32, writeReal64 } from '../ber/real.js';
import * as strings from '../ber/strings.js';
import { Asn1Tag } from '../ber/tag.js';
import { readGeneralizedTime, readUtcTime, writeGeneralizedTime, writeUtcTime } from '../ber/time.js';
import { rawCodec } from './any.js';
import { choice } from './choice.js';
import { optional, withDefault } from './fields.js';
import { sequenceOf, setOf } from './lists.js';
import { moduleText, range, showArcs, showBits, showScalar } from './notation.js';
import { countCharacters, enumerated, integer, scalar, sizedScalar } from './scalars.js';
import { definitionOf, Schema } from './schema.js';
import { sequence } from './sequence.js';
import { set } from './set.js';

const showUuid = (uuid: string): string => `'${uuid.replaceAll('-', '').toUpperCase()}'H`;
const showUtcTime = (date: Date): string => `"${showScalar(date).slice(3)}`;

/** Declares ASN.1 types. Each schema encodes, decodes and describes its values, and gives them a TypeScript type. */
export const asn = {
  boolean: scalar(Asn1Tag.BOOLEAN, octets.writeBoolean, octets.readBoolean),
  int32: scalar(Asn1Tag.INTEGER, writeInt32, readInt32, `INTEGER (${range(INT32.min, INT32.max)})`),
  int64: scalar<bigint>(Asn1Tag.INTEGER, writeInt64, readInt64, `INTEGER (${range(INT64.min, INT64.max)})`),
  real32: scalar(Asn1Tag.REAL, writeReal32, readReal32),
  real64: scalar(Asn1Tag.REAL, writeReal64, readReal64),
  utf8String: sizedScalar(Asn1Tag.UTF8_STRING, strings.writeUtf8String, strings.readUtf8String, countCharacters),
  bmpString: sizedScalar(Asn1Tag.BMP_STRING, strings.writeBmpString, strings.readBmpString),
  ia5String: sizedScalar(Asn1Tag.IA5_STRING, strings.writeIa5String, strings.readIa5String),
  printableString: sizedScalar(Asn1Tag.PRINTABLE_STRING, strings.writePrintableString, strings.readPrintableString),
  gndTime: scalar(Asn1Tag.GENERALIZED_TIME, writeGeneralizedTime, readGeneralizedTime),
  /** Decodes as a view of the input, not a copy. */
  octetString: sizedScalar<Uint8Array>(Asn1Tag.OCTET_STRING, octets.writeOctetString, octets.readOctetString),
  uuid: scalar(Asn1Tag.OCTET_STRING, octets.writeUuid, octets.readUuid, 'OCTET STRING (SIZE (16))', showUuid),
  null: scalar(Asn1Tag.NULL, octets.writeNull, octets.readNull),
  /** An INTEGER of up to 64 KiB. */
  bigInteger: scalar<bigint>(Asn1Tag.INTEGER, writeBigInteger, readBigInteger),
  bitString: scalar<BitString>(Asn1Tag.BIT_STRING, writeBitString, readBitString, undefined, showBits),
  /** Dotted numbers, such as `2.5.4.3`. */
  objectIdentifier: scalar(
    Asn1Tag.OBJECT_IDENTIFIER,
    oids.writeObjectIdentifier,
    oids.readObjectIdentifier,
    undefined,
    showArcs,
  ),
  relativeOid: scalar(Asn1Tag.RELATIVE_OID, oids.writeRelativeOid, oids.readRelativeOid, undefined, showArcs),
  /** For the years 1950 to 2049, without the fraction of a second. */
  utcTime: scalar(Asn1Tag.UTC_TIME, writeUtcTime, readUtcTime, undefined, showUtcTime),
  numericString: sizedScalar(Asn1Tag.NUMERIC_STRING, strings.writeNumericString, strings.readNumericString),
  visibleString: sizedScalar(Asn1Tag.VISIBLE_STRING, strings.writeVisibleString, strings.readVisibleString),
  /** As Latin-1. */
  teletexString: sizedScalar(Asn1Tag.TELETEX_STRING, strings.writeTeletexString, strings.readTeletexString),
  universalString: sizedScalar(
    Asn1Tag.UNIVERSAL_STRING,
    strings.writeUniversalString,
    strings.readUniversalString,
    countCharacters,
  ),
  /** One whole element of any type, as it is encoded. Decodes as a view of the input. */
  any: new Schema({
    codec: rawCodec('BER', () => true, 'the bytes must be one whole element'),
    describe: (): string => 'ANY',
    show: showScalar,
  }) as Schema<Uint8Array>,
  integer,
  enumerated,
  sequence,
  optional,
  default: withDefault,
  sequenceOf,
  set,
  setOf,
  choice,
  /** The text of an ASN.1 module that defines `schemas`, which must be named, and every named type inside them. */
  module(name: string, schemas: readonly Schema<unknown>[]): string {
    return moduleText(name, schemas.map(definitionOf));
  },
} as const;
