import { Command, CommanderError } from "commander";
import fc from "fast-check";
import { expect, test } from "vitest";
import { settingsOf } from "../../../bridge-server/src/settings/options.ts";
import { damaged } from "../../../bridge-server/src/testing/texts.ts";
import { addBridgeCommand, optionsOf } from "./bridge.ts";

/** Parses the flags, and starts nothing. */
async function settingsFor(flag, value) {
  const program = new Command().exitOverride().configureOutput({ outputError() {} });
  addBridgeCommand(program);
  const command = program.commands[0].action(() => {});
  program.parse(["bridge", "--listen=127.0.0.1:0", `${flag}=${value}`], { from: "user" });
  return settingsOf(await optionsOf(command.opts()).then(({ network: _, ...options }) => options));
}

test("a limit comes back from each way of writing it", async () => {
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 2 ** 31 - 1 }), fc.nat(3), async (limit, power) => {
      const text = `${(limit / 1000 ** power).toFixed(3 * power)}${["", "k", "M", "G"][power]}`;
      expect((await settingsFor("--max-byte-rate", text)).limits.byteRate).toBe(limit);
    }),
  );
});

const FLAGS = Object.entries({
  "--listen": "[::1]:8080",
  "--origin": "https://a.example:8443",
  "--trust-proxy": "10.0.0.0/8",
  "--metrics-from": "2001:db8::/32",
  "--max-connections": "1.5k",
  "--max-buffered-bytes": "256M",
  "--idle-timeout": "600.5",
  "--log-level": "warn",
});

test("a damaged value is refused under its flag's name, or gives settings that the bridge takes", async () => {
  const given = fc
    .constantFrom(...FLAGS)
    .chain(([flag, text]) => fc.tuple(fc.constant(flag), damaged(fc.constant(text))));
  await fc.assert(
    fc.asyncProperty(given, async ([flag, value]) => {
      const outcome = await settingsFor(flag, value).catch((error) => error);
      if (outcome instanceof CommanderError) expect(outcome.message).toContain(`option '${flag} `);
      else expect(outcome.limits.connections).toBeGreaterThan(0);
    }),
  );
});
