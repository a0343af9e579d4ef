/** Loaded before an example in Node. It ends the process before any TCP connection to another machine. */

import { Socket } from "node:net";

const { connect } = Socket.prototype;

/** @param {unknown[]} given */
Socket.prototype.connect = function (...given) {
  // Node's own calls pass the arguments as one array.
  const [first, second] = given.flat();
  const { host = "localhost" } = typeof first === "object" ? Object(first) : { host: second };
  if (typeof host === "string" && !/^(localhost|127\.0\.0\.\d+|::1)$/.test(host)) {
    console.error(`The example tried to connect to ${host}.`);
    process.exit(1);
  }
  return Reflect.apply(connect, this, given);
};
