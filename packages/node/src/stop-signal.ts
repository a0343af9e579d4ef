/** How a command that runs until it is told to stop learns that it should. */

/** Resolves on SIGTERM or SIGINT. Later ones are ignored: a terminal and `npm run` each pass on the same Ctrl-C. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => resolve());
  });
}
