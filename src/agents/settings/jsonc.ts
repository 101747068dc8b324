// Adds and removes single members of a JSON document with comments, so that every other character stays as it is.
// jsonc-parser's own edits reformat the neighbours and drop the comments next to them.
import {
  createScanner,
  findNodeAtLocation,
  getNodeValue,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
} from "jsonc-parser";

export type JsonPath = (string | number)[];

/** Says why a settings file cannot be edited. The code that catches it adds the file's name. */
export class BrokenSettings extends Error {}

function treeOf(text: string): Node {
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  const [first] = errors;
  if (first) {
    const line = text.slice(0, first.offset).split(/\r\n?|\n/).length;
    throw new BrokenSettings(`line ${line} is not valid JSON (${printParseErrorCode(first.error)})`);
  }
  if (tree?.type !== "object") throw new BrokenSettings("it does not hold a JSON object");
  return tree;
}

function nodeAt(text: string, path: JsonPath): Node | undefined {
  const tree = treeOf(text);
  for (const [depth, name] of path.entries()) {
    const members = findNodeAtLocation(tree, path.slice(0, depth))?.children ?? [];
    // Agents read the last of two members with one name, and this parser the first.
    if (members.filter((member) => member.type === "property" && member.children?.[0]?.value === name).length > 1) {
      throw new BrokenSettings(`"${name}" appears twice`);
    }
  }
  return findNodeAtLocation(tree, path);
}

export function valueAt(text: string, path: JsonPath): unknown {
  const node = nodeAt(text, path);
  return node && structuredClone(getNodeValue(node));
}

const endOf = (node: Node): number => node.offset + node.length;
const splice = (text: string, from: number, to: number, put = ""): string => text.slice(0, from) + put + text.slice(to);
const startOfSpace = (text: string, offset: number): number => text.slice(0, offset).trimEnd().length;

/** The offset of the comma that follows `node`, past any comments. */
function commaAfter(text: string, node: Node): number | null {
  const scanner = createScanner(text, true);
  scanner.setPosition(endOf(node));
  scanner.scan();
  return text[scanner.getTokenOffset()] === "," ? scanner.getTokenOffset() : null;
}

/** Sets the member that `path` names, making its parents as needed. A last step of -1 appends to an array. */
export function put(text: string, path: JsonPath, value: unknown): string {
  const existing = nodeAt(text, path);
  if (existing) return splice(text, existing.offset, endOf(existing), JSON.stringify(value));
  const name = path.at(-1);
  const parentPath = path.slice(0, -1);
  const parent = nodeAt(text, parentPath);
  const named = typeof name === "string";
  if (!parent) return put(text, parentPath, named ? { [name]: value } : [value]);
  if (parent.type !== (named ? "object" : "array")) {
    throw new BrokenSettings(`"${parentPath.join(".")}" is not ${named ? "an object" : "a list"}`);
  }
  const newline = /\r\n?|\n/.exec(text)?.[0] ?? "\n";
  const unit = /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
  const indent = newline + unit.repeat(path.length);
  const member =
    (named ? `${JSON.stringify(name)}: ` : "") + JSON.stringify(value, null, unit).replaceAll("\n", indent);
  const closing = endOf(parent) - 1;
  const at = startOfSpace(text, closing);
  const last = parent.children?.at(-1);
  if (!last)
    return splice(text, at, at, indent + member + (at === closing ? newline + unit.repeat(parentPath.length) : ""));
  if (commaAfter(text, last) !== null) return splice(text, at, at, `${indent}${member},`);
  return splice(splice(text, at, at, indent + member), endOf(last), endOf(last), ",");
}

/** Removes the member that `path` names, and then each parent that this leaves with nothing in it. */
export function remove(text: string, path: JsonPath): string {
  const value = nodeAt(text, path);
  const member = value?.parent?.type === "property" ? value.parent : value;
  const parent = member?.parent;
  if (!member || !parent?.children) return text;
  const previous = parent.children[parent.children.indexOf(member) - 1];
  const comma = commaAfter(text, member) ?? (previous ? commaAfter(text, previous) : null);
  // A line comment before the member needs its line end, unless another follows.
  const endsLine = /^,?[ \t]*[\r\n]/.test(text.slice(endOf(member)));
  const from =
    endsLine || !/\/\/[^\r\n]*\s*$/.test(text.slice(parent.offset, member.offset))
      ? startOfSpace(text, member.offset)
      : member.offset;
  const cuts = [{ from, to: endOf(member) }, ...(comma === null ? [] : [{ from: comma, to: comma + 1 }])];
  const result = cuts.sort((a, b) => b.from - a.from).reduce((rest, cut) => splice(rest, cut.from, cut.to), text);
  const closing = endOf(parent) - 1 - (text.length - result.length);
  if (result.slice(parent.offset + 1, closing).trim() !== "") return result;
  return path.length > 1 ? remove(result, path.slice(0, -1)) : splice(result, parent.offset + 1, closing);
}
