// The import rules of docs/internals/architecture.md. scripts/check-imports.ts applies them.

// A folder may import only from the rows below its own.
const rows = [
  ["e2e"],
  ["apps/demo", "apps/cli"],
  ["devnet"],
  ["bridge-server"],
  ["packages/browser", "packages/node"],
  ["packages/peer"],
  ["packages/client"],
  ["packages/onion"],
  ["packages/circuits", "packages/relay"],
  ["packages/directory"],
  ["packages/protocol"],
  ["packages/netdoc-toolkit"],
  ["packages/netdoc", "packages/http", "packages/tls"],
  ["packages/crypto"],
  ["packages/base"],
];
const testCode = "(\\.test\\.ts$|/testing/)";

module.exports = {
  forbidden: [
    ...rows.flatMap((row, index) =>
      row.map((folder) => ({
        name: `${folder}-imports-point-down`,
        severity: "error",
        from: { path: `^${folder}/`, pathNot: testCode },
        to: {
          path: `^(${rows
            .slice(0, index + 1)
            .flat()
            .join("|")})/`,
          pathNot: `^${folder}/`,
        },
      })),
    ),
    {
      name: "no-http-in-the-protocol",
      severity: "error",
      from: { path: "^packages/protocol/", pathNot: testCode },
      to: { path: "^packages/http/" },
    },
    {
      name: "no-toolkit-in-a-client",
      severity: "error",
      from: { path: "^(packages/(?!netdoc-toolkit/)|apps/demo/)", pathNot: testCode },
      to: { path: "^packages/netdoc-toolkit/" },
    },
    {
      name: "node-only-on-node",
      severity: "error",
      from: { path: "^(packages/(?!node/)|apps/demo/(?!server/))", pathNot: testCode },
      to: { dependencyTypes: ["core"] },
    },
    {
      name: "no-server-in-the-demo-page",
      severity: "error",
      from: { path: "^apps/demo/(?!server/)", pathNot: testCode },
      to: { path: "^apps/demo/server/" },
    },
    {
      name: "no-test-code-in-the-product",
      severity: "error",
      from: { pathNot: [testCode, "^e2e/"] },
      to: { path: testCode, pathNot: "node_modules" },
    },
    // An import of types counts too, because a reader has to follow it all the same.
    { name: "no-file-cycles", severity: "error", from: {}, to: { circular: true } },
    { name: "no-unresolved", severity: "error", from: {}, to: { couldNotResolve: true } },
  ],
  options: {
    doNotFollow: { path: "node_modules" },
    // These import the installed package.
    exclude: { path: "^e2e/testing/consumer/" },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.page.json" },
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "node", "default"] },
  },
};
