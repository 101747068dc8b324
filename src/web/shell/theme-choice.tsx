import { Monitor, Moon, Sun } from "lucide";
import type { VNode } from "preact";
import { useValue } from "../browser/state.ts";
import { Segments } from "../components/button.tsx";
import { theme } from "./theme.ts";

export function ThemeChoice(): VNode {
  return (
    <Segments
      label="Theme"
      value={useValue(theme)}
      onChange={(choice) => theme.set(choice)}
      choices={[
        { value: "system", text: "Follow the system", icon: Monitor },
        { value: "light", text: "Light", icon: Sun },
        { value: "dark", text: "Dark", icon: Moon },
      ]}
    />
  );
}
