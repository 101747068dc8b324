import { encodingOf } from "../../text/text-file.ts";

// Text here is bytes, one character for each (latin1). UTF-16 is turned into UTF-8, so that git can merge its lines.

/** How a file's bytes stand for its text. */
export type TextForm = "plain" | "utf-8-bom" | "utf-16le" | "utf-16be";

const BOM = "\xef\xbb\xbf";

export const isUtf16 = (form: TextForm): boolean => form === "utf-16le" || form === "utf-16be";

/**
 * Splits a file into its form and its text, which has no byte-order mark. Null unless it is text that `encodeFile`
 * gives back exactly. UTF-16 counts only with its mark, since nothing else tells it from binary data.
 */
export function decodeFile(bytes: Buffer): { form: TextForm; text: string } | null {
  const encoding = encodingOf(bytes);
  if (encoding !== "utf-8" && !bytes.subarray(0, 2).includes(0)) {
    const text = Buffer.from(new TextDecoder(encoding).decode(bytes)).toString("latin1");
    if (!text.includes("\0") && encodeFile(encoding, text).equals(bytes)) return { form: encoding, text };
  }
  if (bytes.subarray(0, 8000).includes(0)) return null;
  const text = bytes.toString("latin1");
  return text.startsWith(BOM) ? { form: "utf-8-bom", text: text.slice(BOM.length) } : { form: "plain", text };
}

/** Makes a file's bytes of a text. A mark that the text brings along is not doubled. */
export function encodeFile(form: TextForm, text: string): Buffer {
  if (form === "plain") return Buffer.from(text, "latin1");
  const marked = Buffer.from(text.startsWith(BOM) ? text : BOM + text, "latin1");
  if (form === "utf-8-bom") return marked;
  const wide = Buffer.from(marked.toString(), "utf16le");
  return form === "utf-16le" ? wide : wide.swap16();
}
