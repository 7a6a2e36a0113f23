/** The items in order, `size` at a time: for a list that must fit into messages or queries of a bounded length. */
export function* inChunks<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}
