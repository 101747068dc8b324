/** Options for an `LRUCache` of at most `count` entries. With its own `max`, it would allocate room for all at once. */
export const atMost = (count: number): { maxSize: number; sizeCalculation: () => number } => ({
  maxSize: count,
  sizeCalculation: () => 1,
});
