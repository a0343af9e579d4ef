/** The time of day, in milliseconds since 1970. It is passed in, so that documents can be checked at any date. */
export type Clock = () => number;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The highest value of a consensus parameter, and the longest delay of a timer. */
export const INT32_MAX = 0x7fffffff;
