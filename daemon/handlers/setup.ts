import type { setupOperations } from "../../src/api/operations/setup.ts";
import { NATIVE_INIT_SYSTEM, Service } from "../../src/api/service.ts";
import type { Call } from "../../src/runtime/call.ts";
import type { Device } from "../../src/session/core/device.ts";
import { removeSetup } from "../../src/session/setup/remove.ts";
import { type Installation, setup } from "../../src/session/setup/setup.ts";
import { setupState } from "../../src/session/setup/state.ts";
import { waymarkCommand } from "./agent.ts";
import type { HandlerGroup } from "./handler-group.ts";

function installationOf(device: Device, call: Call): Installation {
  const env = { ...process.env, ...call.env };
  const installed = (): Service | undefined => Service.installed(device.home, env);
  return {
    waymark: waymarkCommand(device, call),
    hasService: () => installed()?.isCurrent ?? false,
    installService: () => (installed() ?? new Service(NATIVE_INIT_SYSTEM, device.home, env)).install(),
  };
}

export const setupHandlers: HandlerGroup<typeof setupOperations> = () => ({
  async setupState(device, request, call) {
    const { waymark, hasService } = installationOf(device, call);
    return { ...(await setupState(device, request, call)), waymark, service: hasService() };
  },
  setup: (device, request, call) => setup(device, request, call, installationOf(device, call)),
  removeSetup: (device, _request, call) => removeSetup(device, call),
});
