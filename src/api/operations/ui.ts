import * as z from "zod";
import { Cwd, locator, operation, Time } from "../fields/operation.ts";

export const uiOperations = {
  ui: operation(
    "Serve the web app on loopback, and make a link that signs one browser in",
    { cwd: Cwd, session: locator.session },
    z.object({ url: z.string(), expires: Time }),
  ),
};
