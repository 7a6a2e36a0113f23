/** `text` as one line that is safe to show: no control character, and nothing of a URI that could be its secret. */
export function safeLine(text: string): string {
  return text
    .replace(/\s*\p{Cc}[\s\p{Cc}]*/gu, ' ')
    .replace(/(:\/\/)\S*@|[^\s'"/]*:[^\s'"/]*@/g, '$1***@')
    .replace(/(softnet-[a-z]+:\/\/)(?!\*\*\*@)[\w%][^\s'"]*/gi, '$1***');
}

/** A command line that a POSIX shell splits into exactly these words. */
export function shellCommand(...words: string[]): string {
  return words.map((word) => (/^\w[\w.=:/-]*$|^--[\w-]+$/.test(word) ? word : quoted(word))).join(' ');
}

function quoted(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}
