// The entry point of the process that answers queries of the search index.
import { IndexFile } from "../src/search/index-file.ts";
import { Reader } from "../src/search/reader.ts";
import { serveHelper } from "./machine/serve-helper.ts";

serveHelper(async (path) => new Reader(await IndexFile.forReading(path)));
