/** Returns a test for whether some texts together contain every word of `search`, ignoring case. */
export function hasWords(search: string): (texts: string[]) => boolean {
  const fold = (text: string): string => text.normalize().toLowerCase();
  const words = fold(search).split(/\s+/).filter(Boolean);
  return (texts) => {
    if (words.length === 0) return true;
    const text = fold(texts.join("\n"));
    return words.every((word) => text.includes(word));
  };
}
