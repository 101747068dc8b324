import { explain } from "../../src/domain/errors.ts";
import type { HelperReply, HelperRequest } from "../../src/search/helper-process.ts";
import { explainSqlite } from "../../src/search/index-file.ts";

/** Answers a `HelperProcess` with the methods of what `open` makes of the index's path. It ends when the daemon does. */
export function serveHelper(open: (path: string) => Promise<object>): void {
  process.umask(0o077);
  let opening: Promise<object> | null = null;
  const answer = async ({ method, args }: HelperRequest): Promise<HelperReply> => {
    try {
      opening ??= open(process.argv[2] ?? "");
      const served = await opening.catch((error: unknown) => {
        opening = null;
        throw error;
      });
      return { result: Reflect.apply(Reflect.get(served, method), served, args) };
    } catch (error) {
      const { code, message, hint } = explain(explainSqlite(error));
      return { error: { code, message, hint } };
    }
  };
  let last: Promise<unknown> = Promise.resolve();
  process.on("message", (request: HelperRequest) => {
    last = last.then(async () => process.send?.(await answer(request), () => {}));
  });
}
