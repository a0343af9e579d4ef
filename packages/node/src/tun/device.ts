/** A TUN device of Linux. It is set up by ioctl, because a program such as `ip` would not inherit a file capability. */

import { Buffer } from "node:buffer";
import { closeSync, constants, openSync, readFileSync, readSync, writeSync } from "node:fs";
import { userInfo } from "node:os";
import { getSystemErrorName } from "node:util";
import { type Bytes, concat, deferred, formatIp, quote, TorError } from "@tearless/base";
import { toHex } from "@tearless/crypto";
import { type Libc, loadLibc } from "../libc.ts";
import { PREFIX_BITS } from "./address.ts";
import { MTU } from "./packet.ts";

const CLONE_DEVICE = "/dev/net/tun";
// linux/if_tun.h, linux/sockios.h and linux/if.h.
const Request = {
  getFlags: 0x8913,
  setFlags: 0x8914,
  setAddress: 0x8916,
  getMtu: 0x8921,
  setMtu: 0x8922,
  getIndex: 0x8933,
};
const TUNSETIFF = /^(ppc|mips)/.test(process.arch) ? 0x800454ca : 0x400454ca;
const IFF_UP = 1;
const IFF_TUN = 1;
const IFF_NO_PI = 0x1000;
const AF_INET6 = 10;
const SOCK_DGRAM = process.arch.startsWith("mips") ? 1 : 2;
/** Fewer than a neighbour's queue holds, so that the links get their turn before a burst overflows it. */
const READS_PER_TURN = 24;

export interface Device {
  /** Rejects if the device is taken away. */
  readonly failed: Promise<never>;
  /** False if the kernel did not take the packet. */
  write(packet: Bytes): boolean;
  /** A device that was not there before goes away, with its address and route. So it does when the process dies. */
  close(): void;
}

export function checkDeviceName(name: string): string {
  if (/^[a-z\d][\w-]{0,14}$/i.test(name)) return name;
  throw new TorError("bad-argument", `A device's name has 1 to 15 letters, digits, - and _, unlike ${quote(name)}.`);
}

function userName(): string {
  try {
    return userInfo().username.replace(/^.*[^\w.-].*$/s, String(process.getuid?.()));
  } catch {
    // The user has no entry in /etc/passwd.
    return String(process.getuid?.());
  }
}

function explain(cause: unknown, name: string, ip: Bytes): TorError {
  const { code = "", syscall } = cause as NodeJS.ErrnoException;
  const noIpv6 = "IPv6 is turned off. Set net.ipv6.conf.default.disable_ipv6 to 0, and boot without ipv6.disable.";
  const noDriver = `${CLONE_DEVICE} is missing. Run "modprobe tun", or give the container that device.`;
  const noAccess = `this user may not open ${CLONE_DEVICE}. Its usual mode is 0666; a container needs it passed in.`;
  const problems: Readonly<Record<string, string>> =
    syscall === "open"
      ? { ENOENT: noDriver, ENODEV: noDriver, EACCES: noAccess, EPERM: noAccess }
      : {
          EPERM:
            "that needs the capability CAP_NET_ADMIN. Run as root or with that capability, or have root make the " +
            `device once: ip tuntap add ${name} mode tun user ${userName()} && ` +
            `ip address add ${formatIp(ip)}/${PREFIX_BITS} dev ${name} && ip link set ${name} mtu ${MTU} up`,
          EBUSY: "another program is using it. Stop that, or give another --device.",
          EINVAL: "a device of another kind has that name. Give another --device.",
          EEXIST: `it has its address with another prefix length than ${PREFIX_BITS}. Remove that address.`,
          EACCES: noIpv6,
          EAFNOSUPPORT: noIpv6,
        };
  return new TorError("tun-unavailable", `Cannot set up the device ${name}: ${problems[code] ?? `${code}.`}`, {
    cause,
  });
}

function load(): Libc {
  try {
    return loadLibc();
  } catch (cause) {
    const message =
      process.platform === "linux"
        ? "A TUN device needs the optional package koffi, which did not load. Install it: npm install koffi"
        : "A TUN device is supported only on Linux.";
    throw new TorError("tun-unavailable", message, { cause });
  }
}

function hasAddress(name: string, ip: Bytes): boolean {
  const line = new RegExp(`^${toHex(ip)} \\w+ ${PREFIX_BITS.toString(16)} .* ${name}$`, "m");
  return line.test(readFileSync("/proc/net/if_inet6", "latin1"));
}

/** It changes only what is not yet right, so a device that was made beforehand needs no capability. */
function setUp(libc: Libc, descriptor: number, name: string, ip: Bytes): void {
  const checked = (result: number): number => {
    if (result >= 0) return result;
    const code = getSystemErrorName(-libc.errno());
    throw Object.assign(new Error(code), { code });
  };
  const ioctl = libc.func("int ioctl(int, unsigned long, void *)");
  // struct ifreq: the name, and then a union.
  const ifreq = new Uint8Array(40);
  ifreq.set(Buffer.from(name));
  const short = new Uint16Array(ifreq.buffer, 16, 1);
  const int = new Int32Array(ifreq.buffer, 16, 1);

  short[0] = IFF_TUN | IFF_NO_PI;
  checked(ioctl(descriptor, TUNSETIFF, ifreq));
  const socket = checked(libc.func("int socket(int, int, int)")(AF_INET6, SOCK_DGRAM, 0));
  const ask = (request: number, argument: Uint8Array = ifreq): number => checked(ioctl(socket, request, argument));
  try {
    ask(Request.getMtu);
    if (int[0] !== MTU) {
      int[0] = MTU;
      ask(Request.setMtu);
    }
    ask(Request.getFlags);
    if (!(short[0] & IFF_UP)) {
      short[0] |= IFF_UP;
      ask(Request.setFlags);
    }
    if (hasAddress(name, ip)) return;
    ask(Request.getIndex);
    // struct in6_ifreq. The kernel adds the route for the prefix together with the address.
    ask(Request.setAddress, concat(ip, new Uint8Array(Int32Array.of(PREFIX_BITS, int[0]).buffer)));
  } finally {
    closeSync(socket);
  }
}

export function openDevice(name: string, ip: Bytes, onPacket: (packet: Bytes) => void): Device {
  checkDeviceName(name);
  const libc = load();
  let opened: number | undefined;
  try {
    opened = openSync(CLONE_DEVICE, constants.O_RDWR | constants.O_NONBLOCK);
    setUp(libc, opened, name, ip);
  } catch (cause) {
    if (opened !== undefined) closeSync(opened);
    throw explain(cause, name, ip);
  }
  const descriptor = opened;
  const failure = deferred<never>();
  // One byte more, so that a packet that is too long does not pass for one that fits.
  const buffer = new Uint8Array(MTU + 1);
  let nextRead: NodeJS.Immediate | undefined;
  let isClosed = false;

  function close(): void {
    if (isClosed) return;
    isClosed = true;
    clearImmediate(nextRead);
    stopWatching();
    closeSync(descriptor);
  }

  function read(): Bytes | undefined {
    try {
      return buffer.slice(0, readSync(descriptor, buffer));
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).code === "EAGAIN") return undefined;
      close();
      failure.reject(new TorError("tun-unavailable", `The device ${name} was removed. Start again.`, { cause }));
      return undefined;
    }
  }

  // Node runs no promise callbacks after a call from koffi, so the work moves to a turn of its own.
  const stopWatching = libc.whileReadable(descriptor, () => {
    nextRead ??= setImmediate(() => {
      nextRead = undefined;
      for (let count = 0; count < READS_PER_TURN && !isClosed; count++) {
        const packet = read();
        if (!packet) return;
        onPacket(packet);
      }
    });
  });

  return {
    failed: failure.promise,
    write(packet) {
      try {
        return !isClosed && writeSync(descriptor, packet) === packet.length;
      } catch {
        // The device is down, or out of memory. Its removal shows in the next read.
        return false;
      }
    },
    close,
  };
}
