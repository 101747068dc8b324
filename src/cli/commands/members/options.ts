import type { Command } from "commander";

export interface StoreOptions {
  store: string;
  endpoint?: string;
  region?: string;
  profile?: string;
  keepCredentials?: boolean;
}

export const STORE_OPTION = [
  "--store <url>",
  "a git repository (user@host:path, git+https://…), a folder's path, or s3://bucket/prefix",
] as const;

export function withS3Options(command: Command): Command {
  return command
    .option("--endpoint <url>", "the S3 server, if it is not AWS (default: AWS_ENDPOINT_URL)")
    .option("--region <region>", "the bucket's region")
    .option("--profile <name>", "the AWS profile to take credentials from")
    .option("--keep-credentials", "keep this shell's credentials on this device, so that sync survives a restart")
    .option("--no-keep-credentials", "forget the credentials that were kept");
}
