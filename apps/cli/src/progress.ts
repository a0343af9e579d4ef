/** One line on a terminal that is overwritten in place. */

const MIN_INTERVAL = 100;

/** Another party's text, with nothing in it that a terminal would obey. */
export function printable(text: string): string {
  return text.replace(/(?!\t)[\p{Cc}\p{Bidi_Control}]/gu, "\ufffd");
}

export interface Progress {
  /** Of many in quick succession, some are left out. */
  show(text: string): void;
  /** Call it before anything else is written to the terminal. */
  clear(): void;
}

/** It shows nothing unless stderr is a terminal. */
export function createProgress(isWanted: boolean): Progress {
  const { stderr, env } = process;
  const isOn = isWanted && stderr.isTTY && env.TERM !== "dumb";
  let shownAt: number | undefined;
  return {
    show(text) {
      if (!isOn || (shownAt !== undefined && performance.now() - shownAt < MIN_INTERVAL)) return;
      shownAt = performance.now();
      stderr.write(`\r${printable(text).slice(0, (stderr.columns || 80) - 1)}\x1b[K`);
    },
    clear() {
      if (shownAt !== undefined) stderr.write("\r\x1b[K");
      shownAt = undefined;
    },
  };
}
