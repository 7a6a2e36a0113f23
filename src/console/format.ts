const BYTE_UNITS = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];
const TIME_UNITS: readonly (readonly [Intl.RelativeTimeFormatUnit, number])[] = [
  ['year', 365 * 86_400],
  ['month', 30 * 86_400],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
];
const relative = new Intl.RelativeTimeFormat('en');
const absolute = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

/** A size, to three digits. */
export function bytes(size: number): string {
  const rounded = Number(size.toPrecision(3));
  const power = Math.min(Math.floor(Math.log10(Math.max(rounded, 1)) / 3), BYTE_UNITS.length - 1);
  return `${Number((rounded / 1000 ** power).toPrecision(3))} ${BYTE_UNITS[power]}`;
}

/** A number with its noun: '1 device', '1,200 devices'. */
export function count(number: number, noun: string): string {
  return `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`;
}

/** '3 hours ago', 'in 7 days'. */
export function fromNow(time: string): string {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  const unit = TIME_UNITS.find(([, length]) => Math.abs(seconds) >= length);
  if (!unit) return 'just now';
  return relative.format(Math.round(seconds / unit[1]), unit[0]);
}

/** A date and time, as the browser's locale writes them. */
export function dateTime(time: string): string {
  return absolute.format(new Date(time));
}

/** A length of time in its two largest units: '45 s', '3 min 20 s', '2 d 4 h'. */
export function duration(ms: number): string {
  const total = Math.max(0, Math.round(ms / 1000));
  const amounts = [Math.floor(total / 86_400), Math.floor(total / 3600) % 24, Math.floor(total / 60) % 60, total % 60];
  const first = amounts.findIndex((amount) => amount > 0);
  if (first < 0) return 'under 1 s';
  const parts = ['d', 'h', 'min', 's'].map((unit, index) => (amounts[index] ? `${amounts[index]} ${unit}` : ''));
  return parts
    .slice(first, first + 2)
    .join(' ')
    .trim();
}

/** Names in a sentence, of which a long list gives only the first: 'a, b and 12 more'. */
export function someOf(names: readonly string[], most: number = 8): string {
  const shown = names.length > most ? [...names.slice(0, most - 1), `${names.length - most + 1} more`] : names;
  return new Intl.ListFormat('en-GB').format(shown);
}

/** A command for a POSIX shell, in which every word stays one word and nothing is expanded. */
export function shellCommand(...words: string[]): string {
  const plain = /^@?\w[\w.=:/-]*$|^--[\w-]+$/;
  return words.map((word) => (plain.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`)).join(' ');
}
