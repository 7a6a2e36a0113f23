// An X.509 certificate (RFC 5280, section 4.1). Its signature covers its bytes, so it is decoded as strict DER.
import { asn } from 'softnet/codec';

// The standard states every tag, so none is added by position.
const asWritten = { autoTags: false };

const AlgorithmIdentifier = asn
  .sequence({ algorithm: asn.objectIdentifier, parameters: asn.optional(asn.any) }, asWritten)
  .named('AlgorithmIdentifier');

/** The value of most attributes of a name. It includes IA5String, which mail addresses use. */
export const AttributeText = asn.choice(
  {
    teletexString: asn.teletexString,
    printableString: asn.printableString,
    universalString: asn.universalString,
    utf8String: asn.utf8String,
    bmpString: asn.bmpString,
    ia5String: asn.ia5String,
  },
  asWritten,
);

const Attribute = asn.sequence({ type: asn.objectIdentifier, value: asn.any }).named('Attribute');
const Name = asn.sequenceOf(asn.setOf(Attribute).size(1)).named('Name');
const Time = asn.choice({ utcTime: asn.utcTime, generalTime: asn.gndTime }, asWritten).named('Time');

const Extension = asn
  .sequence(
    { extnID: asn.objectIdentifier, critical: asn.default(asn.boolean, false), extnValue: asn.octetString },
    asWritten,
  )
  .named('Extension');

/** The part that is signed. */
export const TBSCertificate = asn
  .sequence(
    {
      version: asn.default(asn.integer({ min: 0, max: 2 }).explicit(0), 0),
      serialNumber: asn.bigInteger,
      signature: AlgorithmIdentifier,
      issuer: Name,
      validity: asn.sequence({ notBefore: Time, notAfter: Time }),
      subject: Name,
      subjectPublicKeyInfo: asn.sequence({ algorithm: AlgorithmIdentifier, subjectPublicKey: asn.bitString }),
      issuerUniqueID: asn.optional(asn.bitString.implicit(1)),
      subjectUniqueID: asn.optional(asn.bitString.implicit(2)),
      extensions: asn.optional(asn.sequenceOf(Extension).size(1).explicit(3)),
    },
    asWritten,
  )
  .named('TBSCertificate');

/** A whole certificate, such as `new X509Certificate(pem).raw`. */
export const Certificate = asn
  .sequence({ tbsCertificate: TBSCertificate, signatureAlgorithm: AlgorithmIdentifier, signature: asn.bitString })
  .named('Certificate');
