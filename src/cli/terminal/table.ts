const graphemes = new Intl.Segmenter();
const WIDE = /[\p{Emoji_Presentation}\p{sc=Han}\p{sc=Hangul}\u3000-\u30ff\uff01-\uff60]/u;

/** Someone else's text, with whatever could steer a terminal or reorder its line spelt out. */
export function shown(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Rows of any text, in columns. */
export function table(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(shown).map((text) => ({ text, width: widthOf(text) })));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((max, row) => Math.max(max, row[column]?.width ?? 0), 0),
  );
  const lines = cells.map((row) =>
    row.map(({ text, width }, column) => text + ' '.repeat((widths[column] ?? width) - width)),
  );
  return lines.map((line) => line.join('  ').trimEnd()).join('\n');
}

function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  return [...graphemes.segment(text)].reduce((sum, { segment }) => sum + (WIDE.test(segment) ? 2 : 1), 0);
}
