import type { Phase, RunStep } from "../../domain/run-step.ts";
import type { Session } from "../core/session.ts";
import type { Step } from "./history.ts";

export interface RunSummary {
  name: string;
  session: string;
  sessionName: string;
  step: string;
  phase: Phase;
  awaitsApproval: boolean;
  inFlight: RunStep["calls"];
  shared: boolean;
  updated: string;
  expires: string | null;
}

export function summarize(session: Session, head: Omit<Step, "local" | "capture">): RunSummary {
  return {
    name: head.name,
    session: session.id,
    sessionName: session.header.name,
    step: head.id,
    phase: head.phase,
    awaitsApproval: head.awaitsApproval,
    inFlight: head.calls,
    shared: head.shared,
    updated: new Date(head.time).toISOString(),
    expires: head.expires === null ? null : new Date(head.expires).toISOString(),
  };
}
