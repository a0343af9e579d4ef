/** Shows how far the client has connected, and offers another try if it could not. */

import type { Status, TorClient } from "tearless";
import { button, byId, setText } from "../shared/dom.ts";
import { problem, problemOf } from "../shared/problem.ts";

export function showDisconnected(box: HTMLElement): void {
  byId("connection").dataset.stage = "failed";
  byId("connection-progress").hidden = true;
  setText(byId("connection-message"), "Not connected.");
  byId("connection-problem").replaceChildren(box);
}

/** Returns the function that makes it leave the page alone. */
export function mountConnection(tor: TorClient): () => void {
  const bar = byId<HTMLProgressElement>("connection-progress");
  let isMounted = true;

  function connect(): void {
    tor.ready().catch((error: unknown) => isMounted && showFailure(problemOf(error)));
  }

  function showFailure(box: HTMLElement): void {
    const retry = (): void => {
      byId("address").focus();
      connect();
    };
    box.append(button("Try again", retry));
    showDisconnected(box);
  }

  function show({ stage, progress, message }: Status): void {
    if (stage === "failed") {
      // A status has no code, so it must not replace what `connect` has shown.
      const isShown = byId("connection-problem").hasChildNodes();
      if (!isShown) showFailure(problem("Tor cannot be reached", "Check that you are online.", message));
      return;
    }
    byId("connection").dataset.stage = stage;
    byId("connection-problem").replaceChildren();
    setText(byId("connection-message"), message);
    bar.value = progress;
    bar.hidden = stage === "ready";
  }

  tor.on("status", (status) => isMounted && show(status));
  show(tor.status);
  connect();
  return () => {
    isMounted = false;
  };
}
