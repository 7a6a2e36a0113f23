import { keepNames } from './names.js';

/** Input that cannot be decoded. A programming mistake throws `TypeError` or `RangeError` instead. */
export class AsnException extends Error {
  /** What is wrong, without the position. */
  readonly reason: string;
  /** Where the faulty element starts, counted from the first byte of the input. */
  readonly offset: number;
  /** The field that a schema was decoding, such as `books[2].pages`; otherwise empty. */
  readonly path: string;

  constructor(reason: string, offset: number, path = '') {
    super(`${path && `${path}: `}${reason} (at offset ${offset})`);
    this.name = new.target.name;
    this.reason = reason;
    this.offset = offset;
    this.path = path;
  }
}

/** The bytes break the encoding rules. */
export class FormatAsnException extends AsnException {}

/** The element is not of the type, class or tag that was asked for. */
export class TypeMismatchAsnException extends AsnException {}

/** There is nothing left to read. */
export class EndOfContainerAsnException extends AsnException {}

/** Something is left where the end was expected. */
export class EndNotReachedAsnException extends AsnException {}

/** The value is too large for the type that was asked for. */
export class OverflowAsnException extends AsnException {}

/** The value would lose precision, and `checkForUnderflow` forbids that. */
export class UnderflowAsnException extends AsnException {}

/** The value or its size is outside the permitted range. */
export class ConstraintAsnException extends AsnException {}

keepNames({
  AsnException,
  FormatAsnException,
  TypeMismatchAsnException,
  EndOfContainerAsnException,
  EndNotReachedAsnException,
  OverflowAsnException,
  UnderflowAsnException,
  ConstraintAsnException,
});

/** The same kind of exception, placed at another offset or field. */
export function relocate(error: AsnException, offset: number, path: string): AsnException {
  const Kind = error.constructor as typeof AsnException;
  return new Kind(error.reason, offset, path);
}

/** The error for an argument of the wrong type. It never shows the value, which may be a secret. */
export function wrongType(expected: string, value: unknown): TypeError {
  const actual = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
  return new TypeError(`expected ${expected}, got ${actual}`);
}

/** Throws unless `value` is a whole number from `min` to `max`. */
export function checkInteger(what: string, value: number, min: number, max: number): void {
  if (typeof value !== 'number') throw wrongType(`a number as ${what}`, value);
  if (!(Number.isInteger(value) && value >= min && value <= max)) {
    throw new RangeError(`${what} must be an integer from ${min} to ${max}, got ${value}`);
  }
}
