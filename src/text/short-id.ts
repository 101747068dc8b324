/** Shortens an id for display. */
export function short(id: string): string {
  return id.slice(0, 8);
}
