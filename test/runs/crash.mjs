// Preloaded into a loop: `kill -9` for it and for its daemon, as the save of the phase KILL_AT is acknowledged.
import { ClientRequest } from "node:http";

const { KILL_AT, DAEMON_PID } = process.env;
globalThis.crash = () => {
  process.kill(Number(DAEMON_PID), "SIGKILL");
  process.kill(process.pid, "SIGKILL");
};

const { end } = ClientRequest.prototype;
ClientRequest.prototype.end = function (body, ...rest) {
  // During a tool, it is the tool that crashes, once it has had its effect.
  if (this.path === "/v1/runSave" && JSON.parse(body).phase === KILL_AT && KILL_AT !== "during-tool") {
    this.prependListener("response", (response) =>
      response.on("data", (chunk) => String(chunk).includes('{"result"') && globalThis.crash()).pause(),
    );
  }
  return end.call(this, body, ...rest);
};
