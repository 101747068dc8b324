import { Check, Copy } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "./button.tsx";

export function CopyButton({ text, label }: { text: string; label: string }): VNode | null {
  const [copied, setCopied] = useState<string | null>(null);
  // An exported page that comes over plain http has no clipboard.
  if (!isSecureContext) return null;
  const copy = (): void => void navigator.clipboard.writeText(text).then(() => setCopied(text));
  return <Button tone="quiet" icon={copied === text ? Check : Copy} label={label} onClick={copy} />;
}

export function Command({ text }: { text: string }): VNode {
  return (
    <div class="command">
      <code>{text}</code>
      <CopyButton text={text} label="Copy the command" />
    </div>
  );
}
