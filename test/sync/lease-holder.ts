// A process that takes the lease and reports to its parent, so that a test can stop it with a real signal.
import { systemClock } from "../../src/runtime/clock.ts";
import { openStore } from "../../src/store/open.ts";
import { leasesOf, session } from "./lease-device.ts";

process.once("message", async ({ location, durations }) => {
  const store = openStore(location, { clock: systemClock });
  await store.exclusion();
  const lease = await leasesOf(1, store, systemClock, durations).acquire(session);
  lease.signal.addEventListener("abort", () => process.send({ lost: lease.signal.reason.code, token: lease.token }));
  process.send({ token: lease.token });
});
process.on("message", () => {});
process.once("disconnect", () => process.exit());
