/** Counts the timers that have been set through the global functions, and have neither fired nor been cleared. */

type Setter = (action: (...values: unknown[]) => void, delay?: number, ...values: unknown[]) => unknown;

export function countTimers(): () => number {
  const live = new Set<unknown>();
  const scope = globalThis as unknown as Record<"setTimeout" | "setInterval", Setter> &
    Record<"clearTimeout" | "clearInterval", (timer: unknown) => void>;
  for (const name of ["setTimeout", "setInterval"] as const) {
    const set = scope[name];
    scope[name] = (action, delay, ...values) => {
      const timer = set(() => {
        if (name === "setTimeout") live.delete(timer);
        action(...values);
      }, delay);
      live.add(timer);
      return timer;
    };
  }
  for (const name of ["clearTimeout", "clearInterval"] as const) {
    const clear = scope[name];
    scope[name] = (timer) => {
      live.delete(timer);
      clear(timer);
    };
  }
  return () => live.size;
}
