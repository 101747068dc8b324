// Completes a bucket's address from the AWS settings of one environment.
import { checkEndpoint, type S3Location } from "./location.ts";
import { asProcessEnvironment, type Environment, sdkEnvironment } from "./sdk-environment.ts";
import { sdkPackage } from "./sdk-packages.ts";

const silent = { debug() {}, info() {}, warn() {}, error() {} };

/** Runs `read` on the SDK's own reading of the variables and of ~/.aws, as they are now. */
function withSettings<Result>(
  profile: string | undefined,
  env: Environment,
  read: (config: import("@aws-sdk/client-s3").S3Client["config"], inProfile: { region?: string }) => Promise<Result>,
): Promise<Result> {
  return asProcessEnvironment(sdkEnvironment(env), async () => {
    const { S3Client } = sdkPackage("@aws-sdk/client-s3");
    const { getProfileName, parseKnownFiles } = sdkPackage("@smithy/core/config");
    // This also replaces the SDK's copy of the files, which it would keep for the life of the process.
    const profiles = await parseKnownFiles({ ignoreCache: true });
    return read(new S3Client({ profile, logger: silent }).config, profiles[getProfileName({ profile })] ?? {});
  });
}

/**
 * Writes the server and the region that `env` leads to into the location, so that no other environment or later setting
 * can lead elsewhere. Release 1 did not look for an endpoint in the profile given by `--profile`, so only a new address
 * does.
 */
export async function settleS3(location: S3Location, env: Environment, isNew: boolean): Promise<S3Location> {
  const { endpoint, onAws, profile } = location;
  if (onAws || (endpoint && (location.region || !isNew))) return location;
  const withProfile = isNew && profile ? { ...env, AWS_PROFILE: profile } : env;
  return withSettings(profile, withProfile, async (config, inProfile) => {
    const isIgnored = /^true$/i.test(env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS ?? "");
    const server = endpoint ?? (isIgnored ? undefined : await config.serviceConfiguredEndpoint?.());
    if (server) checkEndpoint(server);
    const region = location.region ?? inProfile.region;
    return server ? { ...location, region, endpoint: server } : { ...location, region, onAws: true };
  });
}

/** Returns the options of an S3 client that say where the bucket is. The region is undefined if nothing names one. */
export async function addressOptions(location: S3Location, env: Environment) {
  const { endpoint, region, profile } = await settleS3(location, env, false);
  return withSettings(profile, env, async (config) => ({
    endpoint,
    region: region || (await config.region().catch(() => undefined)),
    ignoreConfiguredEndpointUrls: true,
    // These choose among the addresses of AWS, and the SDK refuses them beside any other endpoint.
    useFipsEndpoint: !endpoint && (await config.useFipsEndpoint()),
    useDualstackEndpoint: !endpoint && (await config.useDualstackEndpoint()),
  }));
}
