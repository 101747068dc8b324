// Loads the AWS SDK's packages when they are first needed. They are CommonJS, so they are required. `import()` has been
// seen to give a busy daemon a module without its `S3Client`, and sync then failed until the daemon was restarted.
import { createRequire } from "node:module";
import { join } from "node:path";
import type * as S3 from "@aws-sdk/client-s3";
import type * as Ini from "@aws-sdk/credential-provider-ini";
import type * as Config from "@smithy/core/config";

interface Packages {
  "@aws-sdk/client-s3": typeof S3;
  "@aws-sdk/credential-provider-ini": typeof Ini;
  "@smithy/core/config": typeof Config;
}

export function sdkPackage<Name extends keyof Packages>(name: Name): Packages[Name] {
  return createRequire(join(import.meta.dirname, "/"))(name);
}
