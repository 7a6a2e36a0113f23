// An LDAP bind (RFC 4511, sections 4.1 and 4.2).
import { Asn1Reader, asn } from 'softnet/codec';

// The standard states every tag, so none is added by position. It also lets later versions append fields.
const asWritten = { autoTags: false, extensible: true };

const BindRequest = asn
  .sequence(
    {
      version: asn.integer({ min: 1, max: 127 }),
      name: asn.octetString,
      authentication: asn.choice(
        {
          simple: asn.octetString.implicit(0),
          sasl: asn
            .sequence({ mechanism: asn.octetString, credentials: asn.optional(asn.octetString) }, asWritten)
            .implicit(3),
        },
        asWritten,
      ),
    },
    asWritten,
  )
  .implicit(0, 'Application')
  .named('BindRequest');

// The results that a bind usually has.
const ResultCode = asn.enumerated(
  {
    success: 0,
    operationsError: 1,
    protocolError: 2,
    authMethodNotSupported: 7,
    strongerAuthRequired: 8,
    referral: 10,
    unavailableCriticalExtension: 12,
    confidentialityRequired: 13,
    saslBindInProgress: 14,
    invalidDNSyntax: 34,
    inappropriateAuthentication: 48,
    invalidCredentials: 49,
    busy: 51,
    unavailable: 52,
    unwillingToPerform: 53,
    other: 80,
  },
  { fallback: 'other' },
);

const BindResponse = asn
  .sequence(
    {
      resultCode: ResultCode,
      matchedDN: asn.octetString,
      diagnosticMessage: asn.octetString,
      referral: asn.optional(asn.sequenceOf(asn.octetString).size(1).implicit(3)),
      serverSaslCreds: asn.optional(asn.octetString.implicit(7)),
    },
    asWritten,
  )
  .implicit(1, 'Application')
  .named('BindResponse');

const Control = asn.sequence(
  {
    controlType: asn.octetString,
    criticality: asn.default(asn.boolean, false),
    controlValue: asn.optional(asn.octetString),
  },
  asWritten,
);

/** One message in either direction. An operation other than these three decodes as `unknown`. */
export const LDAPMessage = asn
  .sequence(
    {
      messageID: asn.integer({ min: 0, max: 2 ** 31 - 1 }),
      protocolOp: asn.choice(
        { bindRequest: BindRequest, bindResponse: BindResponse, unbindRequest: asn.null.implicit(2, 'Application') },
        asWritten,
      ),
      controls: asn.optional(asn.sequenceOf(Control).implicit(0)),
    },
    asWritten,
  )
  .named('LDAPMessage');

/** Logs in over `socket`, which it then closes, and gives the server's answer. The password is sent as it is. */
export async function bind(socket, name, password, controls) {
  const utf8 = (text) => new TextEncoder().encode(text);
  const value = { version: 3, name: utf8(name), authentication: { type: 'simple', value: utf8(password) } };
  socket.write(LDAPMessage.encode({ messageID: 1, protocolOp: { type: 'bindRequest', value }, controls }));
  for await (const element of Asn1Reader.elements(socket, { maxElementSize: 65_536 })) {
    // Servers pad their lengths, which only BER allows.
    const { messageID, protocolOp } = LDAPMessage.decode(element, { rules: 'BER' });
    if (messageID === 1 && protocolOp.type === 'bindResponse') return protocolOp.value;
  }
  throw new Error('the server closed the connection without an answer');
}
