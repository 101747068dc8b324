import type { Command } from "commander";

export interface StoreOptions {
  store: string;
  endpoint?: string;
  region?: string;
  profile?: string;
}

export const STORE_OPTION = [
  "--store <url>",
  "a git repository (user@host:path, git+https://…), a folder's path, or s3://bucket/prefix",
] as const;

export function withS3Options(command: Command): Command {
  return command
    .option("--endpoint <url>", "the S3 server, if it is not AWS (default: AWS_ENDPOINT_URL)")
    .option("--region <region>", "the bucket's region")
    .option("--profile <name>", "the AWS profile to take credentials from");
}
