/** As much of an id as people are shown. */
export function short(id: string): string {
  return id.slice(0, 8);
}
