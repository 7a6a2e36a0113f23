// An SNMP get, in version 2c (RFC 1901, and RFC 3416, section 3).
import { randomInt } from 'node:crypto';
import { on } from 'node:events';
import { asn } from 'softnet/codec';

// The standard states every tag, so none is added by position.
const asWritten = { autoTags: false };
const unsigned32 = asn.integer({ min: 0, max: 2 ** 32 - 1 });

const Value = asn
  .choice(
    {
      integer: asn.int32,
      string: asn.octetString,
      objectID: asn.objectIdentifier,
      ipAddress: asn.octetString.size(4, 4).implicit(0, 'Application'),
      counter32: unsigned32.implicit(1, 'Application'),
      gauge32: unsigned32.implicit(2, 'Application'),
      timeTicks: unsigned32.implicit(3, 'Application'),
      opaque: asn.octetString.implicit(4, 'Application'),
      counter64: asn.bigInteger.implicit(6, 'Application'),
      unspecified: asn.null,
      noSuchObject: asn.null.implicit(0),
      noSuchInstance: asn.null.implicit(1),
      endOfMibView: asn.null.implicit(2),
    },
    asWritten,
  )
  .named('Value');

const PDU = asn
  .sequence({
    requestId: asn.int32,
    errorStatus: asn.int32,
    errorIndex: asn.int32,
    variableBindings: asn.sequenceOf(asn.sequence({ name: asn.objectIdentifier, value: Value })),
  })
  .named('PDU');

/** One datagram in either direction. */
export const Message = asn
  .sequence({
    version: asn.integer({ min: 0, max: 1 }),
    community: asn.octetString,
    data: asn.choice({ getRequest: PDU.implicit(0), response: PDU.implicit(2) }, asWritten),
  })
  .named('Message');

const VERSION_2C = 1;

/** Asks once over a connected UDP `socket`, and gives `{ name, value }` for each of the identifiers in `names`. */
export async function get(socket, community, names, signal = AbortSignal.timeout(5000)) {
  const requestId = randomInt(2 ** 31);
  const variableBindings = names.map((name) => ({ name, value: { type: 'unspecified', value: null } }));
  const data = { type: 'getRequest', value: { requestId, errorStatus: 0, errorIndex: 0, variableBindings } };
  socket.send(Message.encode({ version: VERSION_2C, community: new TextEncoder().encode(community), data }));
  for await (const [datagram] of on(socket, 'message', { signal })) {
    // Agents pad their lengths, which only BER allows.
    const { type, value } = Message.decode(datagram, { rules: 'BER' }).data;
    if (type !== 'response' || value.requestId !== requestId) continue;
    if (value.errorStatus !== 0) throw new Error(`the agent answered with the error ${value.errorStatus}`);
    return value.variableBindings;
  }
}
