import type { StoreKind } from "../contract/kind.ts";
import { settleS3 } from "./address.ts";
import { S3Backend } from "./backend.ts";
import { describeS3, parseS3, S3Location } from "./location.ts";

/** A bucket, or a prefix in one, on any server that speaks S3. */
export const s3Kind: StoreKind<S3Location> = {
  name: "s3",
  schema: S3Location,
  parse: parseS3,
  describe: describeS3,
  connect: (location, connecting) => new S3Backend(location, connecting),
  isFreeToPoll: false,
  signsRequests: true,
  settle: settleS3,
  server: ({ endpoint }) => endpoint,
  // A profile is a name in the inviter's own AWS settings.
  forInvite: (location) => ({ ...location, profile: undefined, onAws: undefined }),
  // The joining device uses its own credentials, so its own endpoint comes before the invite's.
  fillFromInvite: (own, invited, { region }) => ({
    ...own,
    endpoint: own.endpoint ?? invited.endpoint,
    region: region ?? invited.region ?? own.region,
  }),
};
