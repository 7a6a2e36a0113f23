import { randomInt } from 'node:crypto';

/** No clock that has been set is earlier. A board without a battery starts near 1970, at much the same time each boot. */
const FIRST_MS = Date.UTC(2025, 0);
/** Keeps ids below those of guests, and positions below 2^53, whatever the clock says. */
const LAST_MS = 2 ** 42;
/** Far more than is counted between a backup and its restore, yet a right clock catches up within hours. */
const BLIND_LEAP = 2 ** 24;

/** A number that counting from an earlier result has not reached, if a millisecond counts fewer than `perMs`. */
export function clockNumber(now: number, perMs = 1): number {
  return Math.min(now, LAST_MS) * perMs;
}

/**
 * Where to go on counting when the store may have lost numbers beyond `last`: at the clock's number. A clock that is
 * plainly wrong would lead into the lost numbers, so the leap is then a long one of random length.
 */
export function leapPast(last: number, now: number, perMs = 1): number {
  const number = clockNumber(now, perMs);
  return number > last && now >= FIRST_MS ? number : Math.max(last, number) + randomInt(BLIND_LEAP, 2 * BLIND_LEAP);
}
