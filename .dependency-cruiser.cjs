// The import rule of docs/architecture.md: a folder may import only from the rows below its own.
const rows = [
  ["e2e"],
  ["apps/demo", "apps/cli"],
  ["devnet"],
  ["bridge-server"],
  ["packages/browser", "packages/node"],
  ["packages/peer"],
  ["packages/onion"],
  ["packages/client", "packages/relay"],
  ["packages/protocol"],
  ["packages/netdoc"],
  ["packages/http", "packages/tls"],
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
      name: "node-only-on-node",
      severity: "error",
      from: { path: "^(packages/(?!node/)|apps/demo/src/)", pathNot: testCode },
      to: { dependencyTypes: ["core"] },
    },
    {
      name: "no-test-code-in-the-product",
      severity: "error",
      from: { pathNot: [testCode, "^e2e/"] },
      to: { path: testCode, pathNot: "node_modules" },
    },
    {
      name: "no-cycles",
      severity: "error",
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ["type-only"] } },
    },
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
