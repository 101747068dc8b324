// The entry point of the process that writes the search index.
import { IndexFile } from "../src/search/index-file.ts";
import { Writer } from "../src/search/writer.ts";
import { serveHelper } from "./machine/serve-helper.ts";

serveHelper(async (path) => new Writer(await IndexFile.forWriting(path)));
